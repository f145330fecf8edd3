"""A table of changes, against the rules that they rerun."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import CALDESIGN, ROOT, changed, command, decay, rules_in, run, uniform, write

SETTINGS = decay(
    response={"noise_sd": 0.05},
    design={"draws": 2, "draws_per_job": 2, "candidates": "allowed.csv"},
    calibration={"data": "data.csv", "predict": "new.csv"},
    study={"tau2": [0], "repeats": 2, "test_points": 16, "designs": ["robust", "factorial"]},
) | {"model": {"python": "model.py:predict", "files": ["mesh.dat"]}}
FILES = {
    "model.py": "from helper import decay\n\n\ndef predict(x, a, b):\n    return a * decay(b * x)\n",
    "helper.py": "import numpy as np\n\n\ndef decay(z):\n    return np.exp(-z)\n",
    "mesh.dat": "1\n",
    "allowed.csv": "x\n" + "".join(f"{index / 2}\n" for index in range(21)),
    "data.csv": "x,y\n0,2.02\n0,1.97\n2,0.71\n2,0.76\n5,0.2\n9,0.01\n",
    "new.csv": "x\n1\n",
}

PAGE = {"write_report"}
PREDICTION = PAGE | {"predict", "calibration_figures"}
CALIBRATION = PREDICTION | {"calibrate"}
STUDY = PAGE | {"score", "gather_scores", "study_figures"}
FILL = STUDY | {"augment", "diagnose", "budget", "run_sheet", "design_figures", "rival_design"}
SEARCH = FILL | {"prior_draws", "search", "gather_searches", "reduce_optima"}
EVERYTHING = SEARCH | CALIBRATION | {"read_data"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Return a folder with a finished run, made by a copy of the library that tests may edit."""
    folder = tmp_path_factory.mktemp("finished")
    shutil.copytree(ROOT / "src", folder / "library" / "src")
    for name in ("Snakefile", "workflow", "scripts", "config"):
        (folder / "library" / name).symlink_to(ROOT / name)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    command(*CALDESIGN, "run", Path(write(SETTINGS, folder / "problem.yaml")).name, cwd=folder, env=environment(folder))
    return folder


def environment(folder):
    return os.environ | {"PYTHONPATH": str(folder / "library" / "src")}


def would_rerun(finished, settings=SETTINGS, **files):
    """Return the rules of a dry run after changing the problem and some files, which are then put back."""
    files = {name: (finished / name, text) for name, text in files.items()}
    before = {name: path.read_bytes() for name, (path, _) in files.items()}
    try:
        for path, text in files.values():
            path.write_text(text)
        problem = Path(write(settings, finished / "problem.yaml"))
        problem.write_text("# A comment.\n" + problem.read_text())
        return rules_in(command(*CALDESIGN, "run", problem.name, "--dry-run", cwd=finished, env=environment(finished)))
    finally:
        for name, (path, _) in files.items():
            path.write_bytes(before[name])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, set()),
        ({"factors": {"x": {"high": 10, "low": 0}}, "design": {"replicates": 2}}, set()),
        ({"study": {"tau2": [0.1]}}, STUDY),
        ({"design": {"fill": "maximin"}}, FILL),
        ({"design": {"runs": 9}}, FILL | {"reduce_optima"}),
        ({"design": {"draws": 3}}, SEARCH),
        (
            {"response": {"noise_sd": 0.1}},
            CALIBRATION | STUDY | {"diagnose", "budget", "design_figures", "rival_design"},
        ),
        ({"calibration": {"discrepancy": "never"}}, CALIBRATION | STUDY),
        ({"parameters": {"b": uniform(0.3, 0.9)}}, EVERYTHING),
        ({"seed": 2}, EVERYTHING),
        ({"model": {"python": None, "formula": "a*exp(-b*x)"}}, EVERYTHING),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else f"{len(value)} rules",
)
def test_a_change_of_settings(finished, change, expected):
    assert would_rerun(finished, changed(SETTINGS, **change)) == expected


@pytest.mark.parametrize(
    ("name", "addition", "expected"),
    [
        ("data.csv", "7,0.08\n", CALIBRATION | {"read_data"}),
        ("data.csv", "\n\n", set()),
        ("new.csv", "3\n", PREDICTION),
        ("allowed.csv", "0.25\n", SEARCH),
        ("model.py", "# edited\n", EVERYTHING),
        ("helper.py", "# edited\n", EVERYTHING),
        ("mesh.dat", "2\n", EVERYTHING),
        ("library/src/caldesign/design/search/global_search.py", "# edited\n", SEARCH),
        ("library/src/caldesign/problem/priors.py", "# edited\n", EVERYTHING),
        (
            "library/src/caldesign/report/page.html",
            "\n",
            PAGE | {"design_figures", "calibration_figures", "study_figures"},
        ),
    ],
)
def test_a_change_of_a_file(finished, name, addition, expected):
    assert would_rerun(finished, **{name: (finished / name).read_text() + addition}) == expected


@pytest.mark.slow
def test_nothing_stale_is_served_once_snakemakes_records_are_gone():
    target, settings = "results/problem/prior_draws.parquet", decay(design={"draws": 1})
    run(settings, target)
    shutil.rmtree(".snakemake")
    run(changed(settings, parameters={"a": uniform(5, 7)}), target)
    assert pd.read_parquet(target)["a"].item() == 6


@pytest.mark.slow
def test_cores_and_batches_change_no_result_and_problems_do_not_mix():
    for name, batch, cores in (("one", 1, 2), ("twö 2", 3, 1)):
        run(
            decay(name=name, design={"draws": 3, "draws_per_job": batch}),
            f"results/{name}/design.parquet",
            "--cores",
            cores,
        )
    for table in ("local_designs", "design"):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(f"results/{name}/{table}.parquet") for name in ("one", "twö 2")), check_exact=True
        )
