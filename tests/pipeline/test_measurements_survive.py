from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import changed, decay, rules_in, run, span

from caldesign.tables.sheet_keeper import SheetKeeper

RESULTS = Path("results/problem")
SHEET = RESULTS / "run_sheet.csv"
SETTINGS = decay(factors={"x": span(0, 10, unit="min")}, design={"draws": 2, "draws_per_job": 2})
SHEETS = "results/problem/work/run_sheet.parquet"


@pytest.mark.slow
def test_from_the_sheet_to_a_calibration_whatever_reruns():
    waiting = changed(SETTINGS, calibration={"data": str(SHEET)})
    assert "has no results in it yet" in run(waiting)
    sheet, plan = pd.read_csv(SHEET), pd.read_parquet(RESULTS / "design.parquet")
    assert sheet["run"].tolist() != plan["run"].tolist()
    assert sheet.sort_values("run")["x"].tolist() == plan["x"].tolist()
    assert sheet["y"].isna().all()
    sheet["y"] = (2 * np.exp(-0.5 * sheet["x"]) + 0.01 * np.random.default_rng(0).normal(size=8)).round(4)
    sheet.to_csv(SHEET, index=False, sep=";", decimal=",")
    book = openpyxl.load_workbook(SHEET.with_suffix(".xlsx"))
    book.active["E2"] = 1.25
    book.save(SHEET.with_suffix(".xlsx"))
    typed = {path: path.read_bytes() for path in (SHEET, SHEET.with_suffix(".xlsx"))}

    assert rules_in(run(waiting, "--verbose")) == {
        "read_data",
        "calibrate",
        "predict",
        "calibration_figures",
        "write_report",
    }
    assert abs(pd.read_parquet(RESULTS / "parameters.parquet")["mean"][1] - 0.5) < 0.03
    for settings, options in ((waiting, ["--delete-all-output"]), (waiting, [SHEETS, "--forceall"])):
        assert f"kept at {SHEET}" in run(settings, *options)
        assert all(path.read_bytes() == content for path, content in typed.items())

    assert "run_sheet_2.csv" in run(changed(waiting, design={"runs": 9}), "design")
    assert all(path.read_bytes() == content for path, content in typed.items())
    assert len(pd.read_csv(RESULTS / "run_sheet_2.csv")) == 9

    assert "run_sheet.kept-1.csv" in run(changed(SETTINGS, design={"runs": 10}), SHEETS)
    assert all(path.with_stem("run_sheet.kept-1").read_bytes() == content for path, content in typed.items())
    SHEET.unlink()
    run(changed(SETTINGS, design={"runs": 10}), SHEETS)
    assert len(pd.read_csv(SHEET)) == 10


def publish(design, data=(), others=()):
    contents = {".csv": design.encode(), ".xlsx": design.upper().encode()}
    SheetKeeper(Path()).publish(
        contents, {Path(name).resolve() for name in data}, {Path(name).resolve() for name in others}
    )
    return {path.name: path.read_text() for path in Path().glob("*.csv")}


def test_each_edit_is_kept_under_its_own_name():
    for design in "abc":
        publish(design)
        Path("run_sheet.csv").write_text(f"{design} edited")
    kept = {f"run_sheet.kept-{number}.csv": f"{design} edited" for number, design in enumerate("abc", 1)}
    assert publish("d") == kept | {"run_sheet.csv": "d"}
    assert publish("e") == kept | {"run_sheet.csv": "e"}


def test_with_no_ledger_a_sheet_counts_as_edited():
    publish("a")
    Path(".run_sheets.json").write_text("{")
    assert publish("b") == {"run_sheet.csv": "b", "run_sheet.kept-1.csv": "a"}


def test_a_sheet_of_existing_runs_is_never_replaced_by_their_follow_up():
    publish("a")
    assert publish("b", others=["run_sheet.xlsx"]) == {"run_sheet.csv": "a", "run_sheet_2.csv": "b"}
