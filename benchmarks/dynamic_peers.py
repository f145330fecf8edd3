"""The peers of benchmarks/dynamic.py, run by their own Python: dynamic_peers.py TASK FOLDER.

Each reads its problem from the folder, and writes its CPU seconds and its answer to peer.npz there.
"""

import sys
import time
from pathlib import Path

import numpy as np

WALKERS, STEPS, BURN_IN, STARTS = 24, 800, 100, 20


def posterior(folder: Path) -> tuple[float, np.ndarray]:
    """Sample ln k, with each response's sd integrated out. The walkers are given the optimum to start from."""
    import emcee
    from scipy.integrate import solve_ivp

    data, optimum = np.load(folder / "data.npy"), np.log(np.load(folder / "optimum.npy"))

    def rates(_: float, y: np.ndarray, k1: float, k2: float, k3: float, k4: float, k5: float) -> list[float]:
        a, _, c, _, e = y
        return [-(k1 + k2) * a, k1 * a, k2 * a - (k3 + k4) * c + k5 * e, k3 * c, k4 * c - k5 * e]

    def log_density(logs: np.ndarray) -> float:
        if not ((logs > np.log(1e-6)) & (logs < np.log(1e-2))).all():
            return -np.inf
        times = data[:, 0]
        found = solve_ivp(rates, (0, times[-1]), [100, 0, 0, 0, 0], "LSODA", times, args=np.exp(logs), rtol=1e-8)
        return -len(times) / 2 * np.log(((found.y.T - data[:, 1:]) ** 2).sum(axis=0)).sum()

    walkers = optimum + 0.01 * np.random.default_rng(0).normal(size=(WALKERS, len(optimum)))
    sampler, start = emcee.EnsembleSampler(*walkers.shape, log_density), time.process_time()
    sampler.run_mcmc(emcee.State(walkers, random_state=np.random.RandomState(0).get_state()), STEPS)
    return (time.process_time() - start) * (1 - BURN_IN / STEPS), np.exp(sampler.get_chain(discard=BURN_IN))


def best_fit(folder: Path) -> tuple[float, np.ndarray]:
    """Return the log likelihood that each start reaches, with pyPESTO's defaults on libRoadRunner."""
    from pypesto import optimize, petab

    np.random.seed(0)  # noqa: NPY002  (pyPESTO draws its starts from numpy's global stream)
    start = time.process_time()
    problem = petab.PetabImporter.from_yaml(str(folder / "petab.yaml"), simulator_type="roadrunner").create_problem()
    result = optimize.minimize(problem, n_starts=STARTS, progress_bar=False)
    return time.process_time() - start, -np.array(result.optimize_result.fval, dtype=float)


if __name__ == "__main__":
    seconds, answer = {"posterior": posterior, "best_fit": best_fit}[sys.argv[1]](Path(sys.argv[2]))
    np.savez(Path(sys.argv[2]) / "peer.npz", seconds=seconds, answer=answer)
