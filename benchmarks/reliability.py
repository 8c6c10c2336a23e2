"""`auto` on budgets of hundreds of calls, beside OpenTURNS and the published call counts of AK-MCS.

    python benchmarks/reliability.py                               # the public problems at 100, 500 and 2,000 calls
    python benchmarks/reliability.py --group fresh --budgets 500   # problems that nothing was tuned on

Jobs run in this process, so that their CPU time is our own computing. Exits 0 when every target at 500 calls holds.
"""

import argparse
import contextlib
import json
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import special

import integray
from harness import Json
from reference import compiled, on_unit_cube
from targets import geometric_mean, verdict

SUITE = Path(__file__).with_name("suite") / "reliability.json"
TARGET_BUDGET = 500
GAIN_CAP = 1000  # so that one lucky problem cannot carry the mean
PEER_SEEDS = 10
PEERS = ("FORM+IS", "subset", "cross-entropy")
AK_MCS_CALLS = {"four-branch": 96, "oscillator": 58}  # with the learning function U (Echard, Gayton and Lemaire 2011)


class Runs(NamedTuple):
    """Errors and half-widths are relative to the answer."""

    errors: np.ndarray
    half_widths: np.ndarray
    warned: np.ndarray
    seconds: np.ndarray
    exact_to: float

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    def within(self, half_widths: float) -> np.ndarray:
        return abs(self.errors) <= half_widths * self.half_widths + self.exact_to


def as_a_simulator(job: Json) -> Json:
    """Return the job with a function in place of its formula. Its calls are counted, so it must not be read."""
    evaluate = compiled(job | {"integrand": job["limit_state"]})

    def model(**variables: np.ndarray) -> np.ndarray:
        return evaluate({name: values.T for name, values in variables.items()})

    return job | {"limit_state": model, "parameters": {}, "trace": False}


def run_ours(problem: Json, budget: int, seeds: range) -> Runs:
    rows = []
    for seed in seeds:
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            result = integray.integrate(**as_a_simulator(problem["job"]), evaluations=budget, seed=seed, progress=False)
        half_width = (result.interval[1] - result.estimate) / problem["exact"]
        error = result.estimate / problem["exact"] - 1
        rows.append((error, half_width, bool(result.warnings), time.process_time() - began))
    errors, half_widths, warned, seconds = np.array(rows).T
    return Runs(errors, half_widths, warned.astype(bool), seconds, problem["exact_to"])


def run_openturns(problem: Json, budget: int, seed: int, algorithm: str) -> float:
    """Return an estimate. The levels of subset sampling and cross-entropy are sized by a free pilot run."""
    dimension, g = on_unit_cube(problem["job"] | {"integrand": problem["job"]["limit_state"]})

    def at_scores(scores: ot.Sample) -> np.ndarray:
        return g(np.clip(special.ndtr(np.asarray(scores).T), 1e-300, 1 - 2.0**-53))[:, None]

    model = ot.PythonFunction(dimension, 1, func_sample=at_scores)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(dimension))), ot.Less(), 0.0)
    ot.RandomGenerator.SetSeed(seed)
    if algorithm == "FORM+IS":
        return _form_then_sampling(model, event, dimension, budget)
    size = budget
    for _ in range(2):
        before = model.getEvaluationCallsNumber()
        if algorithm == "subset":
            run = ot.SubsetSampling(event)
            run.setConditionalProbability(0.1)
        else:
            run = ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.1)
        run.setBlockSize(10)
        run.setMaximumOuterSampling(max(size // 10, 1))
        run.setMaximumTimeDuration(2.0)
        run.run()
        size = size * budget // (model.getEvaluationCallsNumber() - before)
    return run.getResult().getProbabilityEstimate()


def _form_then_sampling(model: ot.Function, event: ot.RandomVector, dimension: int, budget: int) -> float:
    model.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-5, model.getEvaluation()))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.01] * dimension)
    form = ot.FORM(solver, event)
    form.run()
    left = budget - model.getEvaluationCallsNumber()
    if left < 2:
        raise RuntimeError("The search took the whole budget.")
    run = ot.PostAnalyticalImportanceSampling(form.getResult())
    run.setBlockSize(left)
    run.setMaximumOuterSampling(1)
    run.run()
    return run.getResult().getProbabilityEstimate()


def best_peer(problem: Json, budget: int) -> tuple[str, float]:
    """A method that fails on any seed is left out. If all do, the error is that of answering 0."""
    errors = {"none": 1.0}
    for algorithm in PEERS:
        with contextlib.suppress(RuntimeError, TypeError, ValueError):
            estimates = np.array([run_openturns(problem, budget, seed, algorithm) for seed in range(PEER_SEEDS)])
            errors[algorithm] = float(np.sqrt(np.mean((estimates / problem["exact"] - 1) ** 2)))
    return min(errors.items(), key=lambda entry: entry[1])


def score(problems: list[Json], budget: int, seeds: range) -> bool:
    print(f"\n{budget} calls\n\n| Problem | Relative RMSE | OpenTURNS | Its RMSE | Gain | Covered | Warned | CPU s |")
    print("|---|--:|---|--:|--:|--:|--:|--:|")
    measured, gains = [], []
    for problem in problems:
        runs = run_ours(problem, budget, seeds)
        peer, peer_rmse = best_peer(problem, budget)
        measured.append(runs)
        gains.append(min(peer_rmse / runs.rmse, GAIN_CAP))
        figures = f"{gains[-1]:.3g} | {runs.within(1).mean():.0%} | {runs.warned.mean():.0%} | {runs.seconds.max():.1f}"
        print(f"| {problem['name']} | {runs.rmse:.1e} | {peer} | {peer_rmse:.1e} | {figures} |", flush=True)
    gain = geometric_mean(gains)
    covered = np.mean([runs.within(1) for runs in measured])
    width = geometric_mean(np.median(runs.half_widths) / runs.rmse for runs in measured)
    warned = np.mean([runs.warned for runs in measured])
    silent = np.mean([~runs.within(3) & ~runs.warned for runs in measured])
    seconds = max(runs.seconds.max() for runs in measured)
    checks = [
        (f"typical error {geometric_mean(runs.rmse for runs in measured):.1e}, gain {gain:.3g}x (30)", gain >= 30),
        (f"worst gain {min(gains):.2g}x (1)", min(gains) >= 1),
        (f"95% intervals cover {covered:.1%} (92)", covered >= 0.92),
        (f"half-width {width:.1f} RMSEs (8 at most)", width <= 8),
        (f"runs warned {warned:.1%} (10 at most)", warned <= 0.1),
        (f"unwarned misses by 3 half-widths {silent:.1%} (0.5 at most)", silent <= 0.005),
        (f"longest job {seconds:.1f} s of CPU (15 at most)", seconds <= 15),
    ]
    return verdict(checks) or budget != TARGET_BUDGET


def beside_ak_mcs(problems: list[Json], seeds: range) -> None:
    """AK-MCS classifies a million random points, so its error is at least theirs. It has no correction."""
    print("\n| Problem | Calls of AK-MCS | Its population's error | Our RMSE with as many calls |\n|---|--:|--:|--:|")
    for problem in problems:
        if calls := AK_MCS_CALLS.get(problem["name"]):
            floor = np.sqrt((1 / problem["exact"] - 1) / 1e6)
            print(f"| {problem['name']} | {calls} | {floor:.1e} | {run_ours(problem, calls, seeds).rmse:.1e} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--group", choices=["public", "hard", "fresh"], default="public")
    parser.add_argument("--budgets", type=int, nargs="*", default=[100, 500, 2000])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    ot.Log.Show(ot.Log.NONE)
    problems = [problem for problem in json.loads(SUITE.read_text()) if problem["group"] == args.group]
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    held = [score(problems, budget, seeds) for budget in args.budgets]
    beside_ak_mcs(problems, seeds)
    sys.exit(not all(held))


if __name__ == "__main__":
    main()
