import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern
from support import changed, designed, example, normal, toy_model

import caldesign
from caldesign.models.computer_experiment import computer_experiment
from caldesign.models.simulations import Simulator
from caldesign.models.surrogate import Surrogate, unit_inputs
from caldesign.models.surrogate_fit import fit_surrogate
from caldesign.models.surrogate_inputs import simulated_rows
from caldesign.spacefill.maxpro import MaxPro


def toy(runs, nested="none", **sections):
    return example("toy", model={"surrogate": {"runs": runs, "nested": nested}}, **{"study": None} | sections)


def fitted(settings):
    problem = caldesign.load(settings)
    return problem, fit_surrogate(problem, Simulator(problem, None).run(computer_experiment(problem)))


def as_table(runs=60, **sections):
    _, table = fitted(toy(runs))
    table.frame().to_csv("simulations.csv", index=False)
    return changed(example("toy", study=None) | {"model": {"table": "simulations.csv"}}, **sections)


@pytest.mark.parametrize("kernel", ["gaussian", "matern"])
def test_realisations_have_the_exact_posteriors_mean_and_covariance(kernel):
    problem, table = fitted(toy(30))
    details, rng = table.details, np.random.default_rng(0)
    surrogate = Surrogate(problem, table.noting(kernel=kernel))
    points, eta = rng.random((6, 2)), np.array([0.45])
    shape = RBF(details["length_scales"]) if kernel == "gaussian" else Matern(details["length_scales"], nu=2.5)
    inputs, new = (
        unit_inputs(problem, rows, surrogate.low, surrogate.high)
        for rows in (simulated_rows(problem, table), np.column_stack([points, np.full(6, eta)]))
    )
    peer = GaussianProcessRegressor(shape, alpha=details["nugget"], optimizer=None).fit(
        inputs, table["y"] - details["mean"]
    )
    mean, covariance = peer.predict(new, return_cov=True)
    mean, covariance = mean + details["mean"], covariance * details["sd"] ** 2
    np.testing.assert_allclose(surrogate.evaluate(points, eta)[:, 0], mean, rtol=1e-6)
    claimed = surrogate.errors()[0].covariance(points, points, eta)
    np.testing.assert_allclose(claimed, covariance, atol=1e-3 * covariance.max())
    draws = np.array([surrogate.realisation(rng).evaluate(points, eta)[:, 0] for _ in range(2000)])
    deviations = np.sqrt(covariance.diagonal())
    assert (np.abs(draws.mean(axis=0) - mean) / deviations).max() < 0.1
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(deviations, deviations)).max() < 0.13


@pytest.mark.parametrize("prior", [normal(0.5, 0.2), {"prior": "lognormal", "median": 0.5, "sigma": 0.4}])
@pytest.mark.parametrize("kernel", ["gaussian", "matern"])
def test_realisations_derivatives_match_differences(kernel, prior):
    problem, table = fitted(toy(30, parameters={"eta": prior}))
    rng = np.random.default_rng(0)
    drawn, points, eta = (
        Surrogate(problem, table.noting(kernel=kernel)).realisation(rng),
        rng.random((9, 2)),
        np.array([0.4]),
    )
    difference = (drawn.evaluate(points, eta + 1e-5) - drawn.evaluate(points, eta - 1e-5)) / 2e-5
    np.testing.assert_allclose(drawn.linearise(points, eta)[1][..., 0], difference, atol=1e-4)


def test_the_computer_experiment_covers_the_priors_and_only_grows():
    settings = changed(toy(None), constraints=["x1 + x2 <= 1.2"])
    small = computer_experiment(caldesign.load(settings)).frame()
    large = computer_experiment(caldesign.load(changed(settings, model={"surrogate": {"runs": 45}}))).frame()
    pd.testing.assert_frame_equal(small, large[:30])
    assert (large["x1"] + large["x2"]).max() <= 1.2 + 1e-12
    assert small["eta"].min() < 0.5 - 2.5 * 0.2 < 0.5 + 2.5 * 0.2 < small["eta"].max()
    points, rng = computer_experiment(caldesign.load(toy(30))).frame(), np.random.default_rng(0)
    hypercubes = [np.column_stack([rng.permutation(30) / 29 for _ in range(3)]) for _ in range(50)]
    criterion = MaxPro.continuous(3).criterion
    assert criterion(((points - points.min()) / (points.max() - points.min())).to_numpy()) < min(
        map(criterion, hypercubes)
    )


def test_thirty_simulations_scatter_the_local_optima():
    def scatter(settings):
        return designed(settings)[0].local.frame().groupby("role")[["x1", "x2"]].var().sum(axis=1)

    exact, uncertain = scatter(example("toy")), scatter(toy(30))
    assert uncertain["d_optimal"] > exact["d_optimal"]
    assert uncertain["maximum"] > exact["maximum"]
    assert uncertain.sum() > exact.sum()


def test_150_simulations_give_the_exact_models_design():
    exact, close = (caldesign.make_design(each)[["x1", "x2"]][:3].to_numpy() for each in (example("toy"), toy(150)))
    assert np.linalg.norm(exact - close, axis=1).max() < 0.1


def test_a_poor_surrogate_is_warned_of():
    with pytest.warns(caldesign.CaldesignWarning, match="surrogate is poor"):
        fitted(changed(toy(12), model={"formula": "sin(25*eta*x1) * cos(19*x2)"}))


def test_nearest_moves_runs_to_simulated_settings_and_reports_the_loss():
    settings = as_table(model={"surrogate": {"nested": "nearest"}})
    with pytest.warns(caldesign.CaldesignWarning, match="lost .* of the design's D-efficiency"):
        plan = caldesign.make_design(settings)
    assert len(plan.merge(pd.read_csv("simulations.csv")[["x1", "x2"]])) == 8
    assert 0.3 < caldesign.diagnose(settings).set_index("quantity")["value"]["nesting_efficiency"] < 1.3


def test_rerun_simulates_every_setting_of_the_final_design():
    planning, plan = designed(toy(30, "rerun", design={"draws": 6}))
    before = Surrogate(*fitted(toy(30)))
    points, eta = plan[["x1", "x2"]].to_numpy(), np.array([0.5])
    errors = [
        np.abs(model.evaluate(points, eta)[:, 0] - toy_model(*points.T, 0.5)).max()
        for model in (before, planning.model)
    ]
    assert errors[1] < min(1e-3, errors[0] / 10)


def test_predictions_include_the_surrogates_uncertainty():
    rng = np.random.default_rng(0)
    data, new = (pd.DataFrame(rng.random((count, 2)), columns=["x1", "x2"]) for count in (10, 300))
    data["y"] = toy_model(data["x1"], data["x2"], 0.6) + 1e-4 * rng.normal(size=10)
    fit = caldesign.calibrate(toy(25, response={"noise_sd": 1e-4}, calibration={"discrepancy": "never"}), data)
    predicted, truth = fit.predict(new), toy_model(new["x1"], new["x2"], 0.6)
    assert (predicted["mean"] - truth).abs().mean() > 1e-3
    assert truth.between(predicted["low"], predicted["high"]).mean() > 0.85
    assert abs(fit.parameters["mean"][0] - 0.6) < 3 * fit.parameters["sd"][0]


def test_the_study_says_which_model_stood_for_the_truth():
    study = {"tau2": [0], "repeats": 2, "designs": ["robust"], "test_points": 50}
    for settings, kind in ((as_table(study=study), "surrogate"), (toy(30, study=study), "formula")):
        scores = caldesign.compare(changed(settings, design={"draws": 4}))
        assert set(scores["truth_model"]) == {kind}
        assert scores["rmspe"].max() < 0.1


def test_a_table_beyond_the_limit_is_refused_with_advice():
    settings = as_table()
    pd.DataFrame(np.random.default_rng(0).random((5001, 4)), columns=["x1", "x2", "eta", "y"]).to_csv("simulations.csv")
    with pytest.raises(caldesign.CaldesignError, match=r"5,000.*subset"):
        caldesign.load(settings)


def test_a_table_that_does_not_cover_the_factors():
    settings = as_table(factors={"x1": {"low": 0, "high": 5}}, design={"draws": 1})
    with pytest.warns(caldesign.CaldesignWarning, match="cover x1 only from"):
        caldesign.make_design(settings)
    pd.read_csv("simulations.csv").assign(metal=["Pt", "Pd"] * 30).to_csv("simulations.csv")
    with pytest.raises(caldesign.CaldesignError, match="no good simulation has the category 'Rh'"):
        caldesign.make_design(changed(settings, factors={"metal": {"categories": ["Pt", "Pd", "Rh"]}}))
