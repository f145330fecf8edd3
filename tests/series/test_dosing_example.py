from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import designed, example, run

from caldesign.report.design_figures import runs_figure
from caldesign.report.run_curves import planned_curves
from caldesign.report.series_text import role_counts, runs_to_make, sheet_runs
from caldesign.tables.store import Table

TRUTH = {"ka": 1.1, "clearance": 8.0, "volume": 30.0}


def concentration(dose, t, ka, clearance, volume):
    """Bateman's function, once for each dose."""
    k, since = clearance / volume, np.maximum(np.subtract.outer(np.asarray(t), [0, 12]), 0)
    return dose * ka / (volume * (ka - k)) * (np.exp(-k * since) - np.exp(-ka * since)).sum(axis=-1)


def test_the_planned_samples_can_be_read_and_are_counted_and_drawn_by_run():
    guesses = example("dosing")["parameters"]
    guessed = {name: guesses[name] | {"guess": value} for name, value in TRUTH.items()}
    planning, plan = designed(example("dosing", parameters=guessed, design={"draws": 1}))
    assert concentration(plan["dose"], plan["t"], **TRUTH).min() > 0.045
    design = Table({name: plan[name].to_numpy() for name in plan})
    assert runs_to_make(planning.problem, role_counts(design).total()) == "6 runs of 5 samples"
    assert [each["t"].count(",") for each in sheet_runs(planning.problem, design)] == [4] * 6
    for panel, dose in zip(planned_curves(planning, design).axes, plan["dose"][::5], strict=True):
        times, curve = panel.lines[0].get_data()
        np.testing.assert_allclose(curve, concentration(dose, times, **TRUTH), rtol=1e-3, atol=1e-6)
        assert [patch.get_x() for patch in panel.patches] == [0, 12]
    for panel in runs_figure(planning.problem, design.take(design["run"] == 1)).axes:
        low, high = panel.get_ylim()
        assert [tick for tick in panel.get_yticks() if low <= tick <= high] == [1]


@pytest.mark.slow
def test_the_filled_sheet_gives_back_the_parameters():
    settings = example("dosing", design={"draws": 4, "draws_per_job": 4})
    assert "Make 6 runs of 5 samples" in run(settings)
    sheet = pd.read_csv(path := Path("results/dosing/run_sheet.csv"))
    read = concentration(sheet["dose"], sheet["t"], **TRUTH) * (1 + 0.05 * np.random.default_rng(1).normal(size=30))
    sheet.assign(conc=[f"{each:.4g}" if each >= 0.05 else "<0.05" for each in read]).to_csv(path, index=False)
    run(settings | {"calibration": {"data": str(path)}})
    fitted = pd.read_parquet("results/dosing/parameters.parquet").set_index("parameter").loc[list(TRUTH)]
    assert (np.abs(fitted["mean"] - pd.Series(TRUTH)) < 4 * fitted["sd"]).all()
    assert (fitted["sd"] < 0.1 * fitted["mean"]).all()
    assert {"planned_curves", "curves"} <= {each.stem for each in Path("results/dosing/figures").iterdir()}
