"""Dynamic models beside their peers, on the pinene data, by CPU time.

The peers live in an environment of their own, whose Python `--peers` names:
python -m venv peers && peers/bin/pip install emcee pypesto petab libroadrunner
"""

import json
import os
import subprocess
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import caldesign
from caldesign.bundle_paths import examples
from caldesign.calibration.fitting.convergence import ess_and_rhat
from caldesign.models.build import direct_model

Row = dict[str, str]

RATES = ["k1", "k2", "k3", "k4", "k5"]
REACTIONS = [
    ("pinene", "dipentene"),
    ("pinene", "alloocimene"),
    ("alloocimene", "pyronene"),
    ("alloocimene", "dimer"),
    ("dimer", "alloocimene"),
]
SAME_OPTIMUM = 0.01  # in ln L


def tables(peers: Path | None) -> dict[str, pd.DataFrame]:
    settings = caldesign.load(examples()["pinene"]).settings.model_dump(exclude_defaults=True, exclude={"design"})
    settings["calibration"] = {"location_scale": False, "discrepancy": "never"}
    data = pd.read_csv(examples()["pinene"].with_suffix(".csv"))
    with tempfile.TemporaryDirectory() as name:
        rows = {"pinene's posterior, against emcee over solve_ivp": posterior(settings, data, Path(name), peers)}
        if find_spec("roadrunner"):
            rows["pinene in SBML: the best fit, against pyPESTO"] = best_fit(settings, data, Path(name), peers)
        else:
            print("skipped the SBML model: the sbml extra is not installed")
    return {"Beside the peers": pd.DataFrame(rows).T.fillna("")}


def posterior(settings: dict[str, Any], data: pd.DataFrame, folder: Path, peers: Path | None) -> Row:
    """Our time is the whole calibration's, from the priors, with the compiling. The peer's is its sampling alone."""
    seconds, fit = _cpu_timed(lambda: caldesign.calibrate(settings, data))
    found = fit.parameters.set_index("parameter").loc[RATES]
    speed = found["ess"].min() / seconds
    row = {"caldesign": f"{speed:.0f} effective samples a second"}
    np.save(folder / "data.npy", data.to_numpy())
    np.save(folder / "optimum.npy", found["best_fit"].to_numpy())
    if theirs := _peer(peers, "posterior", "emcee", folder):
        seconds, chains = theirs
        their_speed = min(ess_and_rhat(each)[0] for each in np.moveaxis(chains, 2, 0)) / seconds
        gap = (np.abs(chains.mean(axis=(0, 1)) - found["mean"]) / found["sd"]).max()
        row |= {"peer": f"{their_speed:.1f}", "ratio": f"{speed / their_speed:.0f} times more"}
        row["agreement"] = f"means within {gap:.2f} sd"
    return row


def best_fit(settings: dict[str, Any], data: pd.DataFrame, folder: Path, peers: Path | None) -> Row:
    """Both start from the priors and fit an sd for each response. The peer does not sample: our chain is short."""
    _write_petab(settings, data, folder)
    problem = settings | {"model": {"sbml": str(folder / "model.xml"), "time": "time"}}
    # The peer maximises the likelihood within the bounds, which is what best_fit does under uniform priors.
    problem["parameters"] = {name: each | {"prior": "uniform"} for name, each in settings["parameters"].items()}
    problem["calibration"] = settings["calibration"] | {"max_steps": 200}
    seconds, fit = _cpu_timed(lambda: caldesign.calibrate(problem, data))
    best = fit.parameters.set_index("parameter").loc[RATES, "best_fit"].to_numpy()
    fitted = direct_model(caldesign.load(problem)).evaluate(data[["time"]].to_numpy(float), best)
    variances = ((data[list(settings["responses"])].to_numpy() - fitted) ** 2).mean(axis=0)
    ours = -len(data) / 2 * (np.log(2 * np.pi * variances) + 1).sum()
    row = {"caldesign": f"{seconds:.1f} s", "agreement": f"ln L {ours:.3f}"}
    if theirs := _peer(peers, "best_fit", "pypesto, petab, roadrunner", folder):
        their_seconds, reached = theirs
        hits = np.count_nonzero(reached > np.nanmax(reached) - SAME_OPTIMUM)
        row |= {"peer": f"{their_seconds:.1f} s", "ratio": f"{their_seconds / seconds:.1f} times as fast"}
        row["agreement"] += f" against {np.nanmax(reached):.3f}, from {hits} of {len(reached)} starts"
    return row


def _cpu_timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Count child processes too, since the compiler runs in one."""
    before, answer = sum(os.times()[:4]), work()
    return sum(os.times()[:4]) - before, answer


def _peer(python: Path | None, task: str, modules: str, folder: Path) -> tuple[float, np.ndarray] | None:
    if python is None or subprocess.run([python, "-c", f"import {modules}"], capture_output=True).returncode:
        print(f"skipped the peer for {task}: --peers does not name a Python that has {modules}")
        return None
    done = subprocess.run([python, Path(__file__).with_name("dynamic_peers.py"), task, folder], capture_output=True)
    if done.returncode:
        raise RuntimeError(f"the peer for {task} failed:\n{done.stderr.decode()[-2000:]}")
    with np.load(folder / "peer.npz") as saved:
        return float(saved["seconds"]), saved["answer"]


def _write_petab(settings: dict[str, Any], data: pd.DataFrame, folder: Path) -> None:
    """Write the model in SBML, and the tables from which pyPESTO reads the same problem."""
    names, priors = list(settings["responses"]), settings["parameters"]
    (folder / "model.xml").write_text(_sbml(names))
    bounds = [(name, each["low"], each["high"]) for name, each in priors.items()]
    bounds += [(f"sd_{name}", 0.01, 100) for name in names]
    long = data.melt("time", var_name="observableId", value_name="measurement")
    sheets = {
        "parameter": pd.DataFrame(bounds, columns=["parameterId", "lowerBound", "upperBound"]).assign(
            parameterScale="log10", nominalValue=lambda table: table["lowerBound"], estimate=1
        ),
        "condition": pd.DataFrame({"conditionId": ["batch"]}),
        "observable": pd.DataFrame(
            [(f"y_{name}", name, f"noiseParameter1_y_{name}") for name in names],
            columns=["observableId", "observableFormula", "noiseFormula"],
        ),
        "measurement": long.assign(
            noiseParameters="sd_" + long["observableId"],
            observableId="y_" + long["observableId"],
            simulationConditionId="batch",
        ),
    }
    for name, table in sheets.items():
        table.to_csv(folder / f"{name}.tsv", sep="\t", index=False)
    files = {f"{name}_files": [f"{name}.tsv"] for name in sheets if name != "parameter"} | {"sbml_files": ["model.xml"]}
    index = {"format_version": 1, "parameter_file": "parameter.tsv", "problems": [files]}
    (folder / "petab.yaml").write_text(json.dumps(index))


def _sbml(names: list[str]) -> str:
    species = "".join(
        f'<species id="{name}" compartment="pot" initialConcentration="{100 * (name == "pinene")}"/>' for name in names
    )
    parameters = "".join(f'<parameter id="{rate}" value="1e-4"/>' for rate in RATES)
    reactions = "".join(
        f'<reaction id="by_{rate}" reversible="false">'
        f'<listOfReactants><speciesReference species="{source}"/></listOfReactants>'
        f'<listOfProducts><speciesReference species="{product}"/></listOfProducts>'
        '<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">'
        f"<apply><times/><ci>{rate}</ci><ci>{source}</ci></apply></math></kineticLaw></reaction>"
        for rate, (source, product) in zip(RATES, REACTIONS, strict=True)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>'
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="isomerisation">'
        '<listOfCompartments><compartment id="pot" size="1"/></listOfCompartments>'
        f"<listOfSpecies>{species}</listOfSpecies><listOfParameters>{parameters}</listOfParameters>"
        f"<listOfReactions>{reactions}</listOfReactions></model></sbml>"
    )
