"""nautilus (Lange 2023) beside `auto`, at the number of calls that nautilus takes, on posteriors with a known evidence.

    python benchmarks/nested_sampling.py eggbox_2 logistic_8 [--seeds 1] [--patience 300]

Both run in this process on one thread, with their default settings, and call the same NumPy function.
"""

import argparse
import json
import math
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nautilus import Sampler
from threadpoolctl import threadpool_limits

import integray
from reference import compiled, place_all

PROBLEMS = Path(__file__).parent / "suite" / "posteriors.json"


class Run(NamedTuple):
    log_evidence: float
    calls: int
    seconds: float
    remark: str


def run_nautilus(job: dict[str, Any], seed: int, patience: float) -> Run:
    evaluate = compiled(job)

    def log_likelihood(uniforms: np.ndarray) -> np.ndarray:
        values, jacobians = place_all(job, uniforms.T)
        return np.nan_to_num(evaluate(values) + np.log(jacobians), nan=-np.inf, neginf=-np.inf)

    dimension = sum(spec.get("size", 1) for spec in job["variables"].values())
    start = time.process_time()
    sampler = Sampler(lambda uniforms: uniforms, log_likelihood, n_dim=dimension, vectorized=True, seed=seed)
    has_ended = sampler.run(timeout=patience)
    return Run(sampler.log_z, sampler.n_like, time.process_time() - start, "" if has_ended else "stopped")


def run_auto(job: dict[str, Any], seed: int, calls: int) -> Run:
    evaluate = compiled(job)

    def log_likelihood(**values: np.ndarray) -> np.ndarray:
        return evaluate({name: value.T for name, value in values.items()})

    start = time.process_time()
    result = integray.integrate(
        log_integrand=log_likelihood, variables=job["variables"], evaluations=calls, seed=seed, trace=False
    )
    return Run(result.log_estimate, result.evaluations, time.process_time() - start, "warned" * bool(result.warnings))


def _cells(runs: list[Run], exact: float) -> str:
    error = math.sqrt(np.mean([(run.log_evidence - exact) ** 2 for run in runs]))
    remarks = "".join(f", {remark}" for remark in {run.remark for run in runs} if remark)
    return f"{error:.1e}{remarks} | {np.mean([run.seconds for run in runs]):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--patience", type=float, default=300, help="seconds after which nautilus is stopped")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", integray.IntegrationWarning)  # the table shows them
    problems = {problem["name"]: problem for problem in json.loads(PROBLEMS.read_text())}
    print("| Problem | Calls | nautilus: error | CPU seconds | auto: error | CPU seconds |\n|---|--:|--:|--:|--:|--:|")
    for name in arguments.names:
        job, exact = problems[name]["job"], problems[name]["log_exact"]
        with threadpool_limits(1):
            theirs = [run_nautilus(job, seed, arguments.patience) for seed in range(arguments.seeds)]
            ours = [run_auto(job, seed, run.calls) for seed, run in enumerate(theirs)]
        calls = np.mean([run.calls for run in theirs])
        print(f"| {name} | {calls:,.0f} | {_cells(theirs, exact)} | {_cells(ours, exact)} |", flush=True)


if __name__ == "__main__":
    main()
