"""tests/stored holds what each format version wrote. Those folders must always open, and are never remade."""

import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import CALDESIGN, ROOT, command, decay, run

import caldesign
from caldesign.models.computer_experiment import computer_experiment
from caldesign.models.simulations import Simulator
from caldesign.tables import store
from caldesign.tables.sheet_keeper import SheetKeeper

RESULTS = Path("results/stored")


@pytest.fixture(autouse=True)
def stored(in_a_scratch_folder):
    shutil.copytree(ROOT / "tests" / "stored" / "format_1", ".", dirs_exist_ok=True)


def test_every_table_opens_whole():
    paths = list(RESULTS.glob("*.parquet"))
    assert len(paths) == 16
    for path in paths:
        pd.testing.assert_frame_equal(store.load(path).frame(), pd.read_parquet(path))


def test_the_calibration_predicts_as_it_did():
    expected = pd.read_parquet(RESULTS / "predictions.parquet")
    pd.testing.assert_frame_equal(caldesign.load_calibration(RESULTS).predict(expected[["x"]]), expected, rtol=1e-4)
    Path("new.csv").write_text(f"x\n{expected['x'][0]}\n")
    assert command(*CALDESIGN, "predict", RESULTS, "new.csv").splitlines()[0] == "x,mean,sd,low,high"


def test_the_simulations_are_still_found_and_the_edited_sheet_is_known():
    Path("sabotage").touch()
    problem, simulations = caldesign.load("problem.yaml"), store.load(RESULTS / "simulations.parquet")
    planned = Simulator(problem, RESULTS).run(computer_experiment(problem))
    assert planned["y"].tolist() == simulations["y"].tolist()
    assert SheetKeeper(RESULTS).edited() == [RESULTS / "run_sheet.csv"]


def test_a_newer_format_is_refused_and_left_alone():
    path = RESULTS / "posterior.parquet"
    pq.write_table(pq.read_table(path).replace_schema_metadata({"caldesign.format": "2"}), path)
    before = path.read_bytes()
    with pytest.raises(caldesign.CaldesignError, match=r"format version 2, which is newer.*Upgrade"):
        caldesign.load_calibration(RESULTS)
    assert "format version 2" in run(decay(name="stored"), succeeds=False)
    assert path.read_bytes() == before
