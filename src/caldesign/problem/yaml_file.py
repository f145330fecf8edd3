"""A problem file's YAML as plain lists, dicts and text, with the line of every key.

Scalars stay text, and the schema converts those that it knows to be numbers. So a factor called NO,
a category 1.10 and a bound of 1e-3 all mean what they say.
"""

import codecs
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode, YAMLError

from caldesign.errors import CaldesignError, warn

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000
MAX_DEPTH = 30

Key = tuple[str | int, ...]
_FENCED = re.compile(r"([ \t\r\n]*)```\w*[ \t]*(\r?\n.*\n)```\s*", re.DOTALL)  # as copied from a Markdown page
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_yaml(path: Path) -> tuple[dict[str, Any], dict[Key, int]]:
    """Return the file's content and the line number of each key."""
    text = unicodedata.normalize("NFC", _text(path)).replace("\xa0", " ").rstrip("\x1a")
    if fenced := _FENCED.fullmatch(text):
        text = fenced[1] + fenced[2]  # with the opening fence's line left blank, so that line numbers stay
    if max(text.count("["), text.count("{")) > 500 and _bracket_depth(text) > 500:
        raise CaldesignError(f"{path} nests more than {MAX_DEPTH} levels deep.")
    try:
        root = YAML(typ="safe", pure=True).compose(text)
    except YAMLError as error:
        raise CaldesignError(_syntax_message(path, text, error)) from None
    except RecursionError:
        raise CaldesignError(f"{path} nests more than {MAX_DEPTH} levels deep.") from None
    if not isinstance(root, MappingNode):
        raise CaldesignError(
            f"{path} has no settings. It needs factors, parameters and model; `caldesign init` writes an example."
        )
    walk = _Walk(path)
    return walk.value(root, ()), walk.lines


def _text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise CaldesignError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise CaldesignError(f"{path} is over {MAX_BYTES:,} bytes. Keep data in tables of their own.")
    if content.startswith((b"PK\x03\x04", b"PAR1")):
        raise CaldesignError(f"{path} is a table, not a problem file. `caldesign init` writes one to start from.")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("utf-8-sig", errors="surrogateescape")
    # Western text has its accents one or two at a time. Longer runs are some other script's code page.
    if encoding != "utf-8-sig" or re.search("[\udc80-\udcff]{3}|[\udc81-\udc90\udc9d]", text.replace("\udc85", "")):
        raise CaldesignError(f"{path} is not in UTF-8 or another encoding that can be recognised. Save it as UTF-8.")
    warn(f"{path} is not UTF-8, so it was read as Windows-1252. Check its accents, or save it as UTF-8.")
    return re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252"), text)


def _bracket_depth(text: str) -> int:
    depth = deepest = 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        deepest = max(deepest, depth)
    return deepest


def _syntax_message(path: Path, text: str, error: YAMLError) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{path} is not YAML text: {str(error).splitlines()[0]}."
    line = [*text.splitlines(), ""][min(mark.line, len(text.splitlines()))]
    mend = (
        "Use spaces, not tabs."
        if "\t" in line
        else "Check the indentation and brackets, and put quotes round text that has : , # or %."
    )
    return f"{path}, line {mark.line + 1}: {getattr(error, 'problem', 'bad YAML')}. {mend}"


@dataclass
class _Walk:
    path: Path
    lines: dict[Key, int] = field(default_factory=dict)
    values: int = 0

    def value(self, node: Any, key: Key) -> Any:
        self.values += 1
        if self.values > MAX_VALUES or len(key) > MAX_DEPTH:
            raise CaldesignError(
                f"{self.path} has more than {MAX_VALUES:,} values or {MAX_DEPTH} levels once its "
                "aliases are expanded. Write the settings out."
            )
        if not str(node.tag).startswith("tag:yaml.org,2002:") or "python" in str(node.tag):
            raise CaldesignError(
                f"{self.path}, line {node.start_mark.line + 1}: YAML tags are not read. "
                "Put quotes round text that starts with !."
            )
        if isinstance(node, ScalarNode):
            is_null = str(node.tag).endswith(":null") and not isinstance(key[-1], int)
            return None if is_null else node.value.strip()
        if isinstance(node, MappingNode):
            return self._mapping(node, key)
        return [self.value(item, (*key, index)) for index, item in enumerate(node.value)]

    def _mapping(self, node: MappingNode, key: Key) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, item in node.value:
            line = name_node.start_mark.line + 1
            if not isinstance(name_node, ScalarNode):
                raise CaldesignError(
                    f"{self.path}, line {line}: a key must be plain text. Put quotes round text that has {{ or [ in it."
                )
            name = name_node.value.strip()
            if name in own:
                raise CaldesignError(
                    f"{self.path}, line {line}: duplicate key {name!r}, first given on line "
                    f"{self.lines[(*key, name)]}. Keep one."
                )
            self.lines[(*key, name)] = line
            value = self.value(item, (*key, name))
            sources = value if isinstance(value, list) else [value]
            if name == "<<" and all(isinstance(source, dict) for source in sources):
                for source in sources:
                    merged = source | merged
            else:
                own[name] = value
        return merged | own
