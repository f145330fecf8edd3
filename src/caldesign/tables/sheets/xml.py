"""Find tags in a workbook's parts. Patterns are several times quicker than a parser, and allow editing in place."""

import html
import posixpath
import re

Parts = dict[str, bytes]  # the files in a zipped workbook, by name


def part(parts: Parts, name: str) -> bytes:
    return next((content for other, content in parts.items() if other.lower() == name.lower()), b"")


def tags(kind: bytes, xml: bytes) -> list[bytes]:
    return re.findall(rb"""<(?:\w+:)?%b\s(?:"[^"]*"|[^>"])*>""" % kind, xml)


def attribute(name: bytes, tag: bytes) -> bytes:
    found = re.search(rb"\s" + name + rb"""=(["'])(.*?)\1""", tag)
    return found[2] if found else b""


def text(name: bytes, tag: bytes) -> str:
    return html.unescape(attribute(name, tag).decode(errors="replace"))


def escaped(content: str) -> bytes:
    return html.escape(content).encode()


def linked_parts(parts: Parts, workbook: str) -> Parts:
    """Return the parts that xl/`workbook` refers to, by their ids."""
    links = tags(b"Relationship", part(parts, f"xl/_rels/{workbook}.rels"))
    return {text(b"Id", tag): part(parts, posixpath.join("/xl", text(b"Target", tag))[1:]) for tag in links}
