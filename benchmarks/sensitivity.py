"""Sobol' indices beside `scipy.stats.sobol_indices`, at equal calls: errors, coverage and CPU time.

python benchmarks/sensitivity.py [--calls 65536] [--seeds 20] [--first-seed 0] [--only NAME ...]
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import integray


class Model(NamedTuple):
    function: Callable[[Any], Any]
    """Of (d, n) points."""
    distributions: list[Any]
    exact: Any
    """(2, d): the first-order indices, and the total ones."""


def product(factor: Callable[[Any], Any], law: Any, ratios: Any) -> Model:
    """Return a product of factors, given each one's variance over its squared mean."""
    whole = np.prod(1 + ratios)
    exact = np.array([ratios, ratios * whole / (1 + ratios)]) / (whole - 1)
    return Model(lambda x: np.prod(factor(x.T), axis=-1), [law] * len(ratios), exact)


def on_a_grid(function: Callable[[Any], Any], distributions: list[Any], nodes: int) -> Model:
    """Return a smooth function of uniform variables, with its indices by Gauss's rule."""
    places, weights = np.polynomial.legendre.leggauss(nodes)
    dimension = len(distributions)
    values = function(np.array(np.meshgrid(*(law.ppf((places + 1) / 2) for law in distributions), indexing="ij")))

    def mean(array: Any, axes: Any) -> Any:
        for axis in axes:
            array = np.average(array, axis=axis, weights=weights, keepdims=True)
        return array

    axes = range(dimension)
    values = values - mean(values, axes)
    first = [mean(mean(values, set(axes) - {axis}) ** 2, [axis]).item() for axis in axes]
    total = [mean((values - mean(values, [axis])) ** 2, axes).item() for axis in axes]
    return Model(function, distributions, np.array([first, total]) / mean(values**2, axes).item())


def ishigami(x: Any) -> Any:
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def circuit(x: Any) -> Any:
    """Return the midpoint voltage of a transformerless push-pull circuit."""
    gain = x[5] * (x[4] + 9)
    return ((12 * x[1] / (x[0] + x[1]) + 0.74) * gain + 11.35 * x[2] + 0.74 * x[2] * gain / x[3]) / (gain + x[2])


def models() -> dict[str, Model]:
    unit = stats.uniform()
    ranges = [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)]
    rates, calm, chances = 0.5 / np.arange(1, 11), np.array([0, 1, 4.5, 9, 99, 99]), np.array([0.3, 0.55, 0.7, 0.9])
    bumps = 1 / np.arange(1, 31) ** 1.5
    return {
        "ishigami": on_a_grid(ishigami, [stats.uniform(-np.pi, 2 * np.pi)] * 3, 40),
        "circuit": on_a_grid(circuit, [stats.uniform(low, high - low) for low, high in ranges], 10),
        "lognormal_10": product(lambda z: np.exp(rates * z), stats.norm(), np.expm1(rates**2)),
        "waves_30": product(lambda u: 1 + bumps * np.sin(2 * np.pi * u), unit, bumps**2 / 2),
        "rough_kinks": product(lambda u: (abs(4 * u - 2) + calm) / (1 + calm), unit, 1 / 3 / (1 + calm) ** 2),
        "rough_steps": product(lambda u: 1 + (u < chances), unit, chances * (1 - chances) / (1 + chances) ** 2),
        "rough_box": product(lambda u: u < chances, unit, (1 - chances) / chances),
    }


def ours(model: Model, calls: int, seed: int) -> tuple[Any, Any, bool]:
    """Return the errors, whether each interval covers, and whether the result was warned of."""
    variables = {f"x{axis}": law for axis, law in enumerate(model.distributions)}
    result = integray.sensitivity(
        lambda **x: model.function(np.array(list(x.values()))) * 1.0, variables, evaluations=calls, seed=seed
    )
    figures = [[each.first_order for each in result.sensitivity], [each.total for each in result.sensitivity]]
    estimates, low, high = np.array([[(each.estimate, *each.interval) for each in row] for row in figures]).T
    return estimates.T - model.exact, (model.exact >= low.T) & (model.exact <= high.T), bool(result.warnings)


def scipys(model: Model, calls: int, seed: int) -> Any:
    """Return the mean squared errors at the two powers of two around the size that the calls pay for."""
    power = np.log2(calls / (len(model.distributions) + 2))
    errors = []
    for size in (2 ** int(power), 2 ** int(power + 1)):
        found = stats.sobol_indices(func=lambda x: model.function(x) * 1.0, n=size, dists=model.distributions, rng=seed)
        errors.append(np.array([found.first_order, found.total_order]) - model.exact)
    return np.mean(np.square(errors), axis=(1, 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, nargs="+", default=[2**16])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+")
    given = parser.parse_args()
    warnings.simplefilter("ignore", integray.IntegrationWarning)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print("| Model | Calls | RMSE | SciPy's | Gain | Covered | Warned | CPU time over SciPy's |\n" + "|---" * 8 + "|")
    for (name, model), calls in itertools.product(models().items(), given.calls):
        if given.only and name not in given.only:
            continue
        began = time.process_time()
        errors, covered, warned = map(np.array, zip(*(ours(model, calls, seed) for seed in seeds), strict=True))
        between = time.process_time()
        below, above = np.sqrt(np.mean([scipys(model, calls, seed) for seed in seeds], axis=0))
        share = np.log2(calls / (len(model.distributions) + 2)) % 1
        peer = below ** (1 - share) * above**share
        slower = (between - began) / ((time.process_time() - between) * 2**share / 3)
        error = np.sqrt(np.mean(errors**2))
        print(
            f"| {name} | {calls:,} | {error:.1e} | {peer:.1e} | {peer / error:.2g} | {covered.mean():.0%} "
            f"| {warned.mean():.0%} | {slower:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
