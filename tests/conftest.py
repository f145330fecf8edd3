import os
from pathlib import Path

# Tests run side by side, so each keeps to one core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest


def pytest_addoption(parser):
    from benchmarks.strd import DEFAULT_FOLDER

    parser.addoption(
        "--nist", type=Path, default=DEFAULT_FOLDER, help="a folder of NIST StRD nonlinear regression files"
    )


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
