"""Draw docs/cost.png: error against seconds, for `auto` and for two peers, each on one core.

    python benchmarks/cost.py [--variations SEED]

Each point is one budget. Its error and its time are geometric means over problems from `variations.py`.
Needs the `benchmarks` and `plot` extras.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import integray
from accuracy import MOST_PEER_DIMENSIONS
from harness import Json
from peers import run_sobol, run_vegas
from reference import on_unit_cube
from targets import geometric_mean
from variations import variations

BUDGETS = [2**14, 2**16, 2**18, 2**20]
SEEDS = range(3)
ROUNDING = 1e-15
FIGURE = Path(__file__).parents[1] / "docs" / "cost.png"

Estimator = Callable[[Json, int, int], float]


def ours(job: Json, budget: int, seed: int) -> float:
    with warnings.catch_warnings(action="ignore", category=integray.IntegrationWarning):
        return float(integray.integrate(**job, evaluations=budget, seed=seed))


RUNS: dict[str, tuple[str, Estimator]] = {
    "SciPy's Sobol' points": ("0.55", lambda *run: run_sobol(*run).estimate),
    "the vegas package": ("C1", lambda *run: run_vegas(*run).estimate),
    "Integray": ("C0", ours),
}


def seconds_and_error(run: Estimator, problem: Json, budget: int) -> tuple[float, float]:
    """Return the CPU time of one run, and the relative RMSE. No error counts for more than 100%."""
    began = time.process_time()
    estimates = np.array([run(problem["job"], budget, seed) for seed in SEEDS])
    seconds = (time.process_time() - began) / len(SEEDS)
    errors = np.fmin(abs(estimates / problem["exact"] - 1), 1)
    return seconds, max(math.sqrt(np.mean(errors**2)), ROUNDING)


def suits_the_peers(problem: Json) -> bool:
    return "event" not in problem["job"] and on_unit_cube(problem["job"])[0] <= MOST_PEER_DIMENSIONS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--variations", type=int, default=41, metavar="SEED")
    problems = list(filter(suits_the_peers, variations(parser.parse_args().variations)))
    figure, axes = pyplot.subplots(figsize=(7, 3.4), layout="constrained")
    for label, (colour, run) in RUNS.items():
        run(problems[0]["job"], BUDGETS[-1], 0)  # loads what it needs
        points = []
        for budget in BUDGETS:
            with threadpool_limits(1):
                figures = [seconds_and_error(run, problem, budget) for problem in problems]
            points.append([geometric_mean(column) for column in zip(*figures, strict=True)])
        print(f"{label:24}", *(f"{error:8.1e} in {seconds:.3f} s" for seconds, error in points), flush=True)
        axes.loglog(*zip(*points, strict=True), "o-", color=colour, label=label)
    title = f"{len(problems)} integrals, on budgets from $2^{{14}}$ to $2^{{20}}$"
    axes.set(xlabel="seconds on one core", ylabel="relative error", title=title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(FIGURE, dpi=110)


if __name__ == "__main__":
    main()
