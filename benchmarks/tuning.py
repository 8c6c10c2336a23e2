"""How much each of `auto`'s choices matters: every field of `Tuning`, halved and doubled, on fresh problems.

    python benchmarks/tuning.py [--variations SEED] [FIELD | FIELD=VALUE ...]

Each figure is the geometric mean, over the runs, of the error against that with the usual value. A run's error is
the larger of its standard error and its true error, so that a choice cannot gain by losing mass.
"""

import argparse
import dataclasses
import math

import numpy as np
from threadpoolctl import threadpool_limits

from harness import Json
from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import Job
from integray.methods.algorithms.auto.driver import Auto
from integray.methods.algorithms.auto.recipe import AUTO
from integray.methods.formula.parts import Parts
from integray.methods.problem import Problem
from integray.methods.tuning import Tuning
from integray.workers.local import run_locally
from variations import variations

BUDGETS = (2**13, 2**16, 2**19)
MOST_DIMENSIONS = 64
LEAST_ERROR = 1e-9  # so that rounding, and the few problems that reach it, do not carry the mean
LARGEST_SHARE = 0.9


def error_of(problem: Json, budget: int, tuning: Tuning) -> float:
    job = Job.model_validate(problem["job"] | {"evaluations": budget, "seed": budget})
    method = Auto(Problem(job), job.method, dataclasses.replace(AUTO, tuning=tuning))
    method.problem.parts = Parts()  # as for a Python function, where these choices matter most
    try:
        result = run_locally(method).result
    except JobFailed:
        return 1.0
    error = max(abs(result.estimate - problem["exact"]), result.standard_error) / abs(problem["exact"])
    return float(np.clip(error, LEAST_ERROR, 1.0))


def log_errors(problems: list[Json], tuning: Tuning) -> np.ndarray:
    return np.log([error_of(problem, budget, tuning) for problem in problems for budget in BUDGETS])


def against(usual: np.ndarray, changed: np.ndarray) -> str:
    """Give the ratio, its standard error, and the share of the runs that changed at all."""
    gaps = changed - usual
    return f"{math.exp(gaps.mean()):.2f} ± {gaps.std() / math.sqrt(len(gaps)):.2f} ({np.mean(gaps != 0):.0%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "fields", nargs="*", default=[each.name for each in dataclasses.fields(Tuning) if each.type is float]
    )
    parser.add_argument("--variations", type=int, default=31, metavar="SEED")
    arguments = parser.parse_args()
    problems = variations(arguments.variations)
    problems = [p for p in problems if Problem(Job.model_validate(p["job"])).dimension <= MOST_DIMENSIONS]
    usual = log_errors(problems, Tuning())
    print("| Choice | Usual | Halved | Doubled |\n|---|--:|--:|--:|")
    for text in arguments.fields:
        name, _, given = text.partition("=")
        value = getattr(Tuning(), name)
        trials = [float(given)] if given else [value / 2, value * 2]
        if name.endswith("_share"):
            trials = [min(trial, LARGEST_SHARE) for trial in trials]
        figures = [against(usual, log_errors(problems, Tuning(**{name: trial}))) for trial in trials]
        print(f"| `{text}` | {value:.4g} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
