"""NIST's certified fits. To try more files: pytest tests/calibration/test_nist.py --nist=FOLDER."""

import numpy as np
import pytest

import caldesign
from benchmarks.strd import Dataset

# Files whose posterior is near enough to normal for the certified, linearised deviations to apply.
NEARLY_LINEAR = ("Chwirut", "Eckerle4", "Hahn1", "Kirby2", "Misra1", "Roszman1", "MGH10", "Ratkowsky2", "Rat42")


def pytest_generate_tests(metafunc):
    folder = metafunc.config.getoption("nist").absolute()
    absent = pytest.param(None, marks=pytest.mark.skip(reason=f"no NIST StRD files in {folder}; give --nist=FOLDER"))
    metafunc.parametrize("path", sorted(folder.glob("*.dat")) or [absent], ids=lambda path: path and path.stem)


def test_best_fit_matches_the_certified_values(path):
    dataset = Dataset.read(path)
    count, rows = len(dataset.certified), len(dataset.data)
    fit = caldesign.calibrate(dataset.wide_problem(), dataset.data)
    found = fit.parameters[:count]
    if path.stem.startswith(("Gauss", "Lanczos", "ENSO", "MGH17")):
        # Terms of these models can swap places with no change in the fit.
        np.testing.assert_allclose(np.sort(found["best_fit"]), np.sort(dataset.certified), rtol=1e-4)
    else:
        np.testing.assert_allclose(found["best_fit"], dataset.certified, rtol=5e-5)
    assert fit.summary["residual_sd"] == pytest.approx(dataset.residual_sd, rel=1e-4, abs=1e-15)
    assert fit.summary["converged"] or any("did not converge" in warning for warning in fit.warnings)
    if path.stem.startswith(NEARLY_LINEAR):
        assert fit.summary["converged"]
        students = np.sqrt((rows - count) / (rows - count - 2))
        np.testing.assert_allclose(found["sd"], dataset.deviations * students, rtol=0.12)
