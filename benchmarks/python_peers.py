"""python python_peers.py TASK: time one peer, in its own environment, and print its answer as JSON on the last line.

It imports nothing of caldesign. Times are of the processor, with any solver's, and leave out the imports.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np


def seconds() -> float:
    return sum(os.times()[:4])


def pyomo_reactor() -> dict[str, object]:
    """Pyomo.DoE's own example, with its documented settings and start. POUNCE stands in for Ipopt."""
    import pyomo.environ as pyo
    from pyomo.contrib.doe import DesignOfExperiments
    from pyomo.contrib.doe.examples.reactor_experiment import ReactorExperiment

    data = {"CA0": 5.0, "CB0": 0.0, "CA_bounds": [1.0, 5.0], "T_bounds": [300, 700], "t_range": [0, 1]}
    data |= {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}
    data["control_points"] = {step / 8: 300 if step else 500 for step in range(9)}
    solver = pyo.SolverFactory("ipopt", executable=str(Path(sys.executable).with_name("pounce")))
    start = seconds()
    experiment = ReactorExperiment(data=data, nfe=10, ncp=3)
    doe = DesignOfExperiments(experiment, objective_option="determinant", scale_nominal_param_value=True, solver=solver)
    doe.run_doe()
    return {"seconds": seconds() - start, "design": doe.results["Experiment Design"][:9]}


def pydex_times(heats: list[float]) -> dict[str, object]:
    """Samples of A and B in A -> B -> C, from 201 times at each of some temperatures, solved by SciPy."""
    import cvxpy  # noqa: F401
    from pydex.core.designer import Designer
    from scipy.integrate import odeint

    def simulate(ti_controls: np.ndarray, sampling_times: np.ndarray, model_parameters: np.ndarray) -> np.ndarray:
        k1, k2 = model_parameters[:2] * np.exp(model_parameters[2:] * ti_controls[0] if len(heats) > 1 else 0)
        return odeint(lambda y, _: [-k1 * y[0], k1 * y[0] - k2 * y[1]], [1, 0], np.append(0, sampling_times))[1:]

    start, times = seconds(), np.tile(np.linspace(0, 20, 201), (len(heats), 1))
    designer = Designer()
    designer.simulate, designer.model_parameters = simulate, np.array([0.7, 0.2, 1.0, 1.5][: 4 if heats[1:] else 2])
    designer.ti_controls_candidates, designer.sampling_times_candidates = np.array(heats)[:, None], times
    designer.initialize(verbose=0)
    designer.eval_sensitivities(base_step=1e-3)
    designer.design_experiment(designer.d_opt_criterion, optimize_sampling_times=True, optimizer="CLARABEL")
    weights = np.ravel(designer.efforts)
    rows = np.column_stack([np.repeat(heats, times.shape[1]), times.ravel(), weights])
    return {"seconds": seconds() - start, "design": rows[weights > 0.01].tolist()}


TASKS = {
    "reactor": pyomo_reactor,
    "times": lambda: pydex_times([0.0]),
    "temperatures": lambda: pydex_times(np.linspace(-1, 1, 11).tolist()),
}

if __name__ == "__main__":
    print(json.dumps(TASKS[sys.argv[1]]()))
