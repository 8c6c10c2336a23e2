"""Far quantiles, expected shortfalls and the bins of histograms under `auto`: errors and coverage.

python benchmarks/tails.py [--calls 65536] [--seeds 40] [--first-seed 0]
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import integrate, special, stats

import integray

Case = tuple[str, dict[str, Any], Any]
"""A name, a job, and the exact value of each of its figures."""


def of_kind(name: str, size: int, **shapes: float) -> dict[str, Any]:
    return {"x": {"distribution": name, "size": size, **shapes}}


def tail_cases() -> Iterator[Case]:
    def largest(law: Any, count: int) -> Any:
        return lambda tail: law.isf(-np.expm1(np.log1p(-tail) / count))

    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0][:4]
    for name, formula, variables, tail, quantile in [
        ("sum of 30 exponentials", "sum(x)", of_kind("expon", 30), 1e-7, stats.gamma(30).isf),
        ("chi-square of 20", "sum(x**2)", of_kind("norm", 20), 1e-6, stats.chi2(20).isf),
        ("lognormal of 100", "exp(sum(x)/10)", of_kind("norm", 100), 1e-4, stats.lognorm(1).isf),
        ("two ways in 25", "abs(sum(x))/5", of_kind("norm", 25), 1e-6, stats.halfnorm.isf),
        ("four oblique ways in 12", f"max({axes.tolist()} @ x)", of_kind("norm", 12), 1e-5, largest(stats.norm, 4)),
        ("largest of 20 Pareto", "max(x)", of_kind("pareto", 20, b=1.5), 1e-5, largest(stats.pareto(1.5), 20)),
    ]:
        shortfall = integrate.quad(lambda depth: quantile(tail * np.exp(-depth)) * np.exp(-depth), 0, 200)[0]  # noqa: B023
        asked = {"quantiles": [1 - tail], "shortfalls": [1 - tail]}
        job = {"integrand": formula, "variables": variables, "distribution": asked}
        yield f"{name}, 1 − {tail:g}", job, [quantile(tail), shortfall]


def histogram_cases() -> Iterator[Case]:
    def binned(job: dict[str, Any], of: str, edges: Any) -> dict[str, Any]:
        return job | {"histograms": {"h": {"of": of, "edges": edges}}}

    edges = np.array([0, 1e-4, 0.01, 0.1, 0.5, 1])
    job = binned({"integrand": "1", "variables": {"x": {"bounds": [0, 1], "size": 2}}}, "prod(x)", edges)
    yield "5 bins of an area", job, np.diff(edges - special.xlogy(edges, edges))
    edges = np.arange(-6.0, 7)
    peak = {"log_integrand": "sum(norm_logpdf(x, 0.5, 0.02))", "variables": {"x": {"bounds": [0, 1], "size": 4}}}
    yield "12 bins across a peak", binned(peak, "(x[0] - x[1])/0.02/sqrt(2)", edges), np.diff(stats.norm.cdf(edges))
    edges = np.linspace(0, 60, 31)
    job = binned({"integrand": "1", "variables": of_kind("norm", 5)}, "sum(x**2)", edges)
    yield "30 bins of a chi-square", job, -np.diff(stats.chi2.sf(edges, 5))
    edges = np.linspace(0, 1, 41)
    job = binned({"integrand": "2*y/((x - 0.3)**2 + 1e-4)", "variables": {"x": [0, 1], "y": [0, 1]}}, "x", edges)
    yield "40 bins across a resonance", job, 100 * np.diff(np.arctan(100 * (edges - 0.3)))


def figures_of(result: integray.Result) -> list[tuple[Any, ...]]:
    tails = result.distribution
    found = [*tails.quantiles, *tails.shortfalls] if tails else (result.histograms or {})["h"]
    return [(each.estimate, *each.interval) for each in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=2**16)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", integray.IntegrationWarning)
    print("| Problem | Relative RMSE: best and worst figure | Covered | Warned |\n|---|---|---|---|")
    for name, job, exact in [*tail_cases(), *histogram_cases()]:
        seeds = range(given.first_seed, given.first_seed + given.seeds)
        results = [integray.integrate(**job, evaluations=given.calls, seed=seed) for seed in seeds]
        estimates, low, high = np.array(list(map(figures_of, results)), float).transpose(2, 0, 1)
        errors = np.sqrt(np.mean((estimates / exact - 1) ** 2, axis=0))
        covered = np.mean((low <= exact) & (exact <= high))
        warned = np.mean([bool(result.warnings) for result in results])
        print(f"| {name} | {errors.min():.0e}, {errors.max():.0e} | {covered:.0%} | {warned:.0%} |", flush=True)


if __name__ == "__main__":
    main()
