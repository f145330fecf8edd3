"""Release 0.1.0, unpacked from the repository's history, for the benchmarks that compare with it."""

import io
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "e063ab0"


def unpack_release(folder: Path) -> bool:
    """Return whether this copy of the repository has the release."""
    archive = subprocess.run(["git", "-C", str(ROOT), "archive", RELEASE], capture_output=True, check=False)
    if archive.returncode:
        print(f"skipped: this copy lacks the commit {RELEASE}")
        return False
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return True
