"""Which files in a folder can change a model's answers."""

import re
from dataclasses import dataclass, field
from pathlib import Path

# What file browsers, office programs and editors leave behind, merely for having shown a folder or a file.
_LITTER = re.compile(
    r"\.DS_Store|\._.*|\.localized|Icon\r|\.AppleDouble|__MACOSX|\.Spotlight-V100|\.fseventsd|\.TemporaryItems"
    r"|\.Trashes|\.Trash-\d+|(eh)?thumbs\.db|desktop\.ini|.*:Zone\.Identifier|\.directory|@eaDir|\.nfs[0-9a-f]{16,}"
    r"|~\$.*|\.~lock\..*#|\..*\.sw[op]|\.#.*|\.ipynb_checkpoints",
    re.IGNORECASE | re.DOTALL,
)


@dataclass
class Listing:
    """The files in a folder, at any depth.

    `files` and `folders` count, and `litter` does not. `linked` is all that lies behind a link to a folder:
    files, litter, folders and the links themselves.
    """

    files: list[Path] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    litter: list[Path] = field(default_factory=list)
    linked: set[Path] = field(default_factory=set)


def is_litter(name: str) -> bool:
    return bool(_LITTER.fullmatch(name))


def list_folder(folder: Path) -> Listing:
    """Follow links, but for one that leads back to a folder that holds it. Leave out what a run itself writes."""
    listing, results = Listing(), Path("results").resolve()

    def walk(here: Path, above: tuple[Path, ...], litter: bool, linked: bool) -> None:
        try:
            paths = sorted(here.iterdir())
            files, folders = set(filter(Path.is_file, paths)), set(filter(Path.is_dir, paths))
        except PermissionError:
            return  # The model has no more rights than we do.
        for path in paths:
            unwanted = litter or is_litter(path.name)
            if path in files:
                (listing.litter if unwanted else listing.files).append(path)
                listing.linked.update([path] * linked)
            elif path in folders and path.name not in ("__pycache__", ".snakemake"):
                real = path.resolve()
                if real != results and not any(each.is_relative_to(real) for each in above):
                    behind = linked or path.is_symlink()
                    listing.linked.update([path] * behind)
                    listing.folders += [path] * (not unwanted)
                    walk(path, (*above, real), unwanted, behind)

    walk(folder, (folder.resolve(),), litter=False, linked=False)
    return listing
