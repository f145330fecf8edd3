"""Where the Snakefile, profiles and examples are: inside an installed package, or around a checkout."""

from pathlib import Path

_INSTALLED = Path(__file__).parent / "bundle"
ROOT = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[2]
SNAKEFILE = ROOT / "Snakefile"
PROFILES = ROOT / "workflow" / "profiles"


def examples() -> dict[str, Path]:
    found = {path.stem: path for path in sorted((ROOT / "config" / "examples").glob("*.yaml"))}
    return found | {"toy": ROOT / "config" / "config.yaml"}
