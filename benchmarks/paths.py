"""Paths beside plain normals, `refine` beside QMCPy, queues beside Siegmund's tilt, and the derivatives' coverage.

python benchmarks/paths.py [paths] [multilevel] [limits] [queues] [derivatives] [--first-seed 0]
"""

import argparse
import math
import time
import warnings
from typing import Any

import numpy as np
from scipy import special, stats

import integray

STEPS = 64
_PRICES = f"S = 100*exp(cumsum(0.03/{STEPS} + 0.2*{{}}))\nexp(-0.05)*"
_HESTON = """v = 0.04
x = 0
for k in range(n):
    p = max(v, 0)
    x = x + (0.05 - p/2)/n + sqrt(p)*(-0.7*{0} + sqrt(0.51)*{1})
    v = v + 1.5*(0.04 - p)/n + 0.5*sqrt(p)*{0}
exp(-0.05)*max(100*exp(x) - 100, 0)"""
PAYOFFS = {
    "Asian call": (_PRICES + "max(mean(S) - 100, 0)", 1),
    "down-and-out call": (_PRICES + "max(S[-1] - 100, 0)*(min(S) > 90)", 1),
    "Heston call": (_HESTON, 2),
}


def paths(first_seed: int) -> None:
    """The relative scatter over 12 seeds, at 2^16 evaluations."""
    normal = {"distribution": "norm", "scale": STEPS**-0.5, "size": STEPS}
    print("| Price | `sobol`, normals | `sobol`, path | `auto`, normals | `auto`, path |\n" + "|---" * 5 + "|")
    for name, (formula, size) in PAYOFFS.items():
        path = {"process": "brownian", "steps": STEPS}
        spellings = (
            [(formula.format("a"), {"a": normal}), (formula.format("dW"), {"dW": path})]
            if size == 1
            else [
                (formula.format("a[k]", "b[k]"), {"a": normal, "b": normal}),
                (formula.format("dW[k, 0]", "dW[k, 1]"), {"dW": path | {"size": 2}}),
            ]
        )
        errors = []
        for method in ("sobol", "auto"):
            for text, variables in spellings:
                options = {"parameters": {"n": STEPS}, "method": method, "evaluations": 2**16}
                estimates = [
                    float(integray.integrate(text, variables, seed=seed, **options))
                    for seed in range(first_seed, first_seed + 12)
                ]
                errors.append(np.std(estimates, ddof=1) / np.mean(estimates))
        print(f"| {name} | " + " | ".join(f"{error:.1e}" for error in errors) + " |", flush=True)


def multilevel(first_seed: int) -> None:
    """A geometric Asian call in continuous time, by the trapezoid rule. Each side has the other's calls or time."""
    import qmcpy

    mean, deviation = math.log(30) - 1 / 16, 0.5 / math.sqrt(3)
    score = (mean - math.log(35)) / deviation
    exact = math.exp(mean + deviation**2 / 2) * special.ndtr(score + deviation) - 35 * special.ndtr(score)
    payoff = "x = cumsum(0.5*dW - 0.125/n)\nmax(30*exp(mean(x) - x[-1]/(2*n)) - 35, 0)"
    job = {"variables": {"dW": {"process": "brownian", "steps": "n"}}, "parameters": {"n": 2}, "refine": "n"}
    print(
        "| QMCPy's tolerance | Calls | Its RMSE | Its seconds | Our RMSE | Our seconds | Ours cover |\n"
        + "|---" * 7
        + "|"
    )
    for tolerance in (1e-2, 1e-3):
        runs = []
        for seed in range(first_seed, first_seed + 8):
            began = time.process_time()
            option = qmcpy.FinancialOption(qmcpy.DigitalNetB2(seed=seed, replications=32), asian_mean="GEOMETRIC")
            theirs, data = qmcpy.CubMLQMC(option, abs_tol=tolerance).integrate()
            between = time.process_time()
            ours = integray.integrate(payoff, **job, evaluations=int(data.n_total), seed=seed)
            times = between - began, time.process_time() - between
            runs.append(
                [
                    data.n_total,
                    (theirs - exact) ** 2,
                    times[0],
                    (ours.estimate - exact) ** 2,
                    times[1],
                    covers(ours, exact),
                ]
            )
        calls, their_square, their_time, square, seconds, covered = np.mean(runs, axis=0)
        cells = f"{their_square**0.5:.1e} | {their_time:.1f} | {square**0.5:.1e} | {seconds:.1f} | {covered:.0%}"
        print(f"| {tolerance} | {calls:,.0f} | {cells} |", flush=True)


def limits(first_seed: int) -> None:
    """The coverage of `refine`, over 50 seeds at each of 2^13 and 2^16 evaluations."""
    job = {"variables": {"dW": {"process": "brownian", "steps": "n"}}, "parameters": {"n": 2}, "refine": "n"}
    print("| Limit of | Median relative error bar | Intervals that cover |\n" + "|---" * 3 + "|")
    for name, formula, exact in [
        ("A call by Euler steps", "max(prod(1 + 0.4*dW) - 1, 0)", 2 * special.ndtr(0.2) - 1),
        ("A digital by Euler steps", "prod(1 + 0.4*dW) > 1", special.ndtr(-0.2)),
        ("Crossing a barrier", "max(cumsum(dW)) > 1", 2 * special.ndtr(-1)),
        ("The Cameron-Martin integral", "exp(-mean(cumsum(dW)**2))", math.cosh(2**0.5) ** -0.5),
    ]:
        seeds = range(first_seed, first_seed + 50)
        runs = [[integray.integrate(formula, **job, evaluations=2**k, seed=seed) for seed in seeds] for k in (13, 16)]
        errors = ", ".join(f"{np.median([run.relative_error for run in own]):.0e}" for own in runs)
        print(f"| {name} | {errors} | {np.mean([covers(run, exact) for own in runs for run in own]):.0%} |", flush=True)


def queues(first_seed: int) -> None:
    """Waits in M/M/1 queues, at 2^17 runs. Siegmund's tilt swaps the two rates until the walk has crossed."""
    ratios, hits = [], []
    for seed in range(first_seed, first_seed + 12):
        rng = np.random.default_rng(seed)
        gap, steps = round(rng.uniform(1.7, 4), 2), int(rng.integers(40, 120))
        level = round(rng.uniform(10, 18) / (1 - 1 / gap), 1)
        walks = np.cumsum(rng.exponential(gap, (2**17, steps)) - rng.exponential(1, (2**17, steps)), axis=1)
        first = walks[np.arange(len(walks)), (walks > level).argmax(axis=1)]
        weights = np.exp(-(1 - 1 / gap) * first) * (first > level)
        error = weights.std() / math.sqrt(len(weights))
        variables = {"s": stats.expon(np.zeros(steps)), "a": stats.expon(np.zeros(steps), gap)}
        ours = integray.probability(f"max(cumsum(s - a)) > {level}", variables, evaluations=2**17, seed=seed)
        ratios.append(ours.standard_error / error)
        hits.append(abs(ours.estimate - weights.mean()) < 2.1 * math.hypot(ours.standard_error, error))
    print(f"Our error over the tilt's: {np.median(ratios):.1f} in the median, {max(ratios):.1f} at worst.", end=" ")
    print(f"{sum(hits)} of {len(hits)} agree within their 95% intervals.")


def derivatives(first_seed: int) -> None:
    """Deltas under Black-Scholes, and a tail's slope in a scale, at random parameters and 2^15 evaluations."""
    found: dict[str, list[tuple[bool, float]]] = {}
    for seed in range(first_seed, first_seed + 100):
        rng = np.random.default_rng(seed)
        spot, vol, level = rng.uniform(80, 120), rng.uniform(0.1, 0.5), rng.uniform(2, 5)
        score = math.log(spot / 100) / vol - vol / 2
        price = f"S*exp({-(vol**2) / 2} + {vol}*sum(z)/2)"
        normals = {"variables": {"z": stats.norm(np.zeros(4))}, "parameters": {"S": spot}}
        scaled = {"variables": {"z": {"distribution": "norm", "scale": "S", "size": 4}}, "parameters": {"S": 1.0}}
        digital = stats.norm.pdf(score) / (spot * vol)

        def black_box(z: np.ndarray, S: float, vol: float = vol) -> np.ndarray:
            return 1.0 * (S * np.exp(vol * z.sum(axis=1) / 2 - vol**2 / 2) > 100)

        for name, job, exact in [
            ("a call", {"integrand": f"max({price} - 100, 0)"} | normals, special.ndtr(score + vol)),
            ("a digital", {"integrand": f"{price} > 100"} | normals, digital),
            ("a digital, as a black box", {"integrand": black_box, "trace": False} | normals, digital),
            ("a rare event", {"event": f"sum(z)/2 > {level}"} | scaled, level * stats.norm.pdf(level)),
        ]:
            figure = integray.integrate(**job, derivatives=["S"], evaluations=2**15, seed=seed).derivatives["S"]
            found.setdefault(name, []).append((covers(figure, exact), abs(figure.estimate / exact - 1)))
    print("| Derivative of | Median relative error | Intervals that cover |\n" + "|---" * 3 + "|")
    for name, runs in found.items():
        hits, errors = zip(*runs, strict=True)
        print(f"| {name} | {np.median(errors):.1e} | {np.mean(hits):.0%} |")


def covers(figure: Any, exact: float) -> bool:
    return figure.interval[0] <= exact <= figure.interval[1]


def main() -> None:
    parts = {part.__name__: part for part in (paths, multilevel, limits, queues, derivatives)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", integray.IntegrationWarning)
    for name in given.parts:
        parts[name](given.first_seed)


if __name__ == "__main__":
    main()
