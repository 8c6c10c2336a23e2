"""Sobol' indices beside `scipy.stats.sobol_indices`, at equal calls and at equal CPU time.

python benchmarks/sensitivity.py [--calls 65536] [--seeds 20] [--first-seed 0] [--only NAME ...]
"""

import argparse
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


def on_a_grid(function: Callable[[Any], Any], distributions: list[Any], nodes: list[int]) -> Model:
    """Return a smooth function of uniform variables, with its indices by Gauss's rule."""
    places, weights = zip(*map(np.polynomial.legendre.leggauss, nodes), strict=True)
    dimension = len(distributions)
    grids = (law.ppf((own + 1) / 2) for law, own in zip(distributions, places, strict=True))
    values = function(np.array(np.meshgrid(*grids, indexing="ij")))

    def mean(array: Any, axes: Any) -> Any:
        for axis in axes:
            array = np.average(array, axis=axis, weights=weights[axis], keepdims=True)
        return array

    axes = range(dimension)
    values = values - mean(values, axes)
    first = [mean(mean(values, set(axes) - {axis}) ** 2, [axis]).item() for axis in axes]
    total = [mean((values - mean(values, [axis])) ** 2, axes).item() for axis in axes]
    return Model(function, distributions, np.array([first, total]) / mean(values**2, axes).item())


def by_scipy(function: Callable[[Any], Any], distributions: list[Any], size: int, seed: int) -> Any:
    found = stats.sobol_indices(func=lambda x: function(x) * 1.0, n=size, dists=distributions, rng=seed)
    return np.array([found.first_order, found.total_order])


def by_sampling(function: Callable[[Any], Any], distributions: list[Any]) -> Model:
    """Return a model whose indices are SciPy's from 2^23 pairs, which is enough to judge 2^16 calls."""
    runs = [by_scipy(function, distributions, 2**19, 10**6 + seed) for seed in range(16)]
    return Model(function, distributions, np.mean(runs, axis=0))


def ishigami(x: Any) -> Any:
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def circuit(x: Any) -> Any:
    """Return the midpoint voltage of a transformerless push-pull circuit."""
    gain = x[5] * (x[4] + 9)
    return ((12 * x[1] / (x[0] + x[1]) + 0.74) * gain + 11.35 * x[2] + 0.74 * x[2] * gain / x[3]) / (gain + x[2])


def piston(x: Any) -> Any:
    """Return a piston's cycle time."""
    mass, area, volume, spring, pressure, ambient, filling = x
    force, heat = pressure * area + 19.62 * mass - spring * volume / area, pressure * volume / filling * ambient
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * heat) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * heat / swept**2))


def friedman(x: Any) -> Any:
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def damped(x: Any) -> Any:
    """Return where a damped spring is at a given time."""
    mass, stiffness, damping, start, time = x
    rate = damping / (2 * mass)
    return start * np.exp(-rate * time) * np.cos(np.sqrt(stiffness / mass - rate**2) * time)


def weighted(x: Any) -> Any:
    """Return the coordinates times weights that fall from 1 to a half."""
    return (x.T * np.linspace(1, 0.5, len(x))).T


def between(*ranges: tuple[float, float]) -> list[Any]:
    return [stats.uniform(low, high - low) for low, high in ranges]


UNIT, NORMAL = stats.uniform(), stats.norm()
RATES, BUMPS = 0.5 / np.arange(1, 11), 1 / np.arange(1, 31) ** 1.5
CALM, CHANCES = np.array([0, 1, 4.5, 9, 99, 99]), np.array([0.3, 0.55, 0.7, 0.9])
CIRCUIT = between((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
PISTON = between((30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 11e4), (290, 296), (340, 360))
SPRING = between((1, 2), (4, 9), (0.1, 0.6), (0.5, 1.5), (1, 3))
MODELS: dict[str, Callable[[], Model]] = {
    "ishigami": lambda: on_a_grid(ishigami, between((-np.pi, np.pi)) * 3, [40] * 3),
    "circuit": lambda: on_a_grid(circuit, CIRCUIT, [14, 14, 12, 14, 8, 24]),
    "piston": lambda: on_a_grid(piston, PISTON, [8, 24, 16, 16, 6, 3, 4]),
    "lognormal_10": lambda: product(lambda z: np.exp(RATES * z), NORMAL, np.expm1(RATES**2)),
    "waves_30": lambda: product(lambda u: 1 + BUMPS * np.sin(2 * np.pi * u), UNIT, BUMPS**2 / 2),
    "new_friedman": lambda: on_a_grid(friedman, [UNIT] * 5, [20, 20, 3, 2, 2]),
    "new_spring": lambda: on_a_grid(damped, SPRING, [24, 24, 12, 2, 24]),
    "new_corner_peak": lambda: on_a_grid(lambda x: (1 + weighted(x).sum(axis=0) / 2) ** -7.0, [UNIT] * 6, [12] * 6),
    "new_logistic": lambda: on_a_grid(lambda x: np.tanh(weighted(x - 0.4).sum(axis=0)), [UNIT] * 7, [9] * 7),
    "rough_kinks": lambda: product(lambda u: (abs(4 * u - 2) + CALM) / (1 + CALM), UNIT, 1 / 3 / (1 + CALM) ** 2),
    "rough_steps": lambda: product(lambda u: 1 + (u < CHANCES), UNIT, CHANCES * (1 - CHANCES) / (1 + CHANCES) ** 2),
    "rough_box": lambda: product(lambda u: u < CHANCES, UNIT, (1 - CHANCES) / CHANCES),
    "rough_new_product": lambda: by_sampling(lambda x: x.prod(axis=0) > 0.1, [UNIT] * 3),
    "rough_new_stairs": lambda: by_sampling(lambda x: np.floor(2 * weighted(x).sum(axis=0)), [UNIT] * 5),
    "rough_new_weakest": lambda: by_sampling(lambda z: (weighted(z)[:4] - z[4]).min(axis=0), [NORMAL] * 5),
    "rough_new_digital": lambda: by_sampling(lambda z: np.exp(weighted(z) / 3).mean(axis=0) > 1.1, [NORMAL] * 8),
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


def scipys(model: Model, calls: float, seeds: range) -> tuple[float, float]:
    """Return its RMSE and its CPU seconds a run, between those at the two powers of two around the calls' size."""
    power = np.log2(calls / (len(model.distributions) + 2))
    logs = []
    for size in (2 ** int(power), 2 ** int(power + 1)):
        began = time.process_time()
        errors = [by_scipy(model.function, model.distributions, size, seed) - model.exact for seed in seeds]
        logs.append(np.log([np.sqrt(np.mean(np.square(errors))), (time.process_time() - began) / len(seeds)]))
    error, seconds = np.exp(logs[0] + power % 1 * (logs[1] - logs[0]))
    return error, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, nargs="+", default=[2**16])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=MODELS, default=list(MODELS))
    given = parser.parse_args()
    warnings.simplefilter("ignore", integray.IntegrationWarning)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print("| Model | Calls | RMSE | Gain at equal calls | At equal time | Covered | Warned |\n|---" + "|--:" * 6 + "|")
    for name in given.only:
        model = MODELS[name]()
        ours(model, given.calls[0], seed=0)  # it loads the kernels
        for calls in given.calls:
            began = time.process_time()
            errors, covered, warned = map(np.array, zip(*(ours(model, calls, seed) for seed in seeds), strict=True))
            seconds, error = (time.process_time() - began) / len(seeds), np.sqrt(np.mean(errors**2))
            peer, peer_seconds = scipys(model, calls, seeds)
            paid_for = calls * seconds / peer_seconds
            paid_for *= seconds / scipys(model, paid_for, seeds[:1])[1]  # its time is not in proportion at first
            gains = [f"{own / max(error, 1e-16):.2g}" for own in (peer, scipys(model, paid_for, seeds)[0])]
            shares = [f"{own.mean():.0%}" for own in (covered, warned)]
            print("|", " | ".join([name, f"{calls:,}", f"{error:.0e}", *gains, *shares]), "|", flush=True)


if __name__ == "__main__":
    main()
