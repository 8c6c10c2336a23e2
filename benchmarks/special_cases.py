"""Random problems of the kinds that one of `auto`'s searches is there for. Each gives a job and its log integral."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, special, stats

Json = dict[str, Any]
Drawn = tuple[Json, float]
LINE = {"bounds": ["-inf", "inf"]}


def correlated_peak(rng: np.random.Generator) -> Drawn:
    """A narrow peak under a wide prior, which a quasi-Newton climb cannot afford to finish."""
    size = int(rng.integers(30, 50))
    whitener = stats.ortho_group.rvs(size, random_state=rng) * np.geomspace(3, 300, size)[:, None]
    job = {
        "log_integrand": "-sum((R @ (x - c))**2)/2",
        "variables": {"x": {"bounds": [-20, 20], "size": size}},
        "parameters": {"R": whitener.tolist(), "c": rng.uniform(-5, 5, size).tolist()},
        "evaluations": 2**17,
    }
    return job, size / 2 * math.log(2 * math.pi) - np.linalg.slogdet(whitener)[1]


def cancelled_pole(rng: np.random.Generator) -> Drawn:
    """An isolated pole, beside which 1 − cos r rounds to 0."""
    power = round(rng.uniform(0.7, 0.85), 2)
    job = {
        "integrand": "r = norm(x - c); (1 - cos(r))/(r**(3 + power) + 1e-300)*exp(-r**2)",
        "variables": {"x": {"bounds": [-7, 7], "size": 2}},
        "parameters": {"c": rng.uniform(-1, 1, 2).tolist(), "power": power},
        "evaluations": 2**16,
    }
    radial = integrate.quad(
        lambda r: np.sinc(r / (2 * math.pi)) ** 2 * math.exp(-(r**2)), 0, 9, weight="alg", wvar=(-power, 0)
    )
    return job, math.log(math.pi * radial[0])


def overflowing_buffer(rng: np.random.Generator) -> Drawn:
    """A queue that sends one a slot, which is a Markov chain."""
    slots, level = int(rng.integers(40, 80)), int(rng.integers(11, 16))
    arrivals = stats.binom(4, 0.15)
    steps = arrivals.pmf(np.arange(level) - np.arange(level)[:, None] + 1)
    steps[0, 0] += arrivals.pmf(0)
    loop = f"for k in range({slots}):\n    q = max(q + a[k] - 1, 0)\n    top = max(top, q)"
    job = {
        "event": f"q = 0\ntop = 0\n{loop}\ntop > {level - 0.5}",
        "variables": {"a": {"distribution": "binom", "n": 4, "p": 0.15, "size": slots}},
        "evaluations": 2**16,
    }
    return job, math.log(1 - np.linalg.matrix_power(steps, slots)[0].sum())


def three_decays(rng: np.random.Generator) -> Drawn:
    """A fit of three exponentials. The amplitudes integrate out, and the log rates of one order go on a grid."""
    t, noise, step = np.geomspace(0.02, 12, 40), 0.015, 0.04
    y = np.exp(-np.outer(t, [0.3, 1.5, 7])).sum(axis=1) + noise * rng.standard_normal(len(t))
    axes = np.arange(-3.5, -0.6, step), np.arange(-1.2, 1.8, step), np.arange(1.2, 4.5, step)
    heights = []
    for slowest in axes[0]:
        logs = np.stack(np.meshgrid([slowest], *axes[1:]), axis=-1).reshape(-1, 3)
        logs = logs[(np.diff(logs) > 0).all(axis=1)]
        bases = np.exp(-t[:, None] * np.exp(logs)[:, None]) / noise
        precisions, shifts = bases.swapaxes(1, 2) @ bases + np.eye(3), y / noise @ bases
        squares = y @ y / noise**2 - np.sum(shifts * np.linalg.solve(precisions, shifts[..., None])[..., 0], axis=1)
        heights.append(stats.norm.logpdf(logs, 0, 1.5).sum(axis=1) - (squares + np.linalg.slogdet(precisions)[1]) / 2)
    job = {
        "log_integrand": "-sum((y - exp(-outer(t, r)) @ a)**2)/(2*noise**2)",
        "variables": {"r": {"distribution": "lognorm", "s": 1.5, "size": 3}, "a": {"distribution": "norm", "size": 3}},
        "parameters": {"t": t.tolist(), "y": y.tolist(), "noise": noise},
        "evaluations": 20_000,
    }
    return job, float(special.logsumexp(np.concatenate(heights))) + math.log(6 * step**3)


def wide_funnel(rng: np.random.Generator) -> Drawn:
    """Too many dimensions for tempering on this budget."""
    job = {
        "log_integrand": "norm_logpdf(v, 0, width) + sum(norm_logpdf(x, 1, exp(v/2)))",
        "variables": {"v": LINE, "x": LINE | {"size": int(rng.integers(25, 60))}},
        "parameters": {"width": rng.uniform(1, 2)},
        "evaluations": 2**16,
    }
    return job, 0.0


def rare_outcome(rng: np.random.Generator) -> Drawn:
    """A smooth cost, and a mishap that the run is unlikely to draw."""
    chance, loss = 10 ** rng.uniform(-6, -5), rng.uniform(5, 50)
    variables = {"x": [0, 1], "k": {"distribution": "bernoulli", "p": chance}}
    job = {"integrand": f"exp(x)*(1 + {loss}*k)", "variables": variables, "evaluations": 2**16}
    return job, math.log((math.e - 1) * (1 + loss * chance))


def step_near_an_end(rng: np.random.Generator) -> Drawn:
    """Dithering hardly moves it, and the samples that are asked for rule out a tensor train."""
    place, height = 10 ** rng.uniform(-3, -2), rng.uniform(0.3, 3)
    job = {"integrand": f"exp(x[0]) + {height}*(x[2] < {place})", "variables": {"x": {"bounds": [0, 1], "size": 3}}}
    return job | {"evaluations": 2**13, "samples": 1000}, math.log(math.e - 1 + height * place)


def curved_edge(rng: np.random.Generator) -> Drawn:
    x, y, radius = rng.uniform([0.4, 0.4, 0.2], [0.6, 0.6, 0.4])
    job = {"integrand": f"(x - {x})**2 + (y - {y})**2 < {radius**2}", "variables": {"x": [0, 1], "y": [0, 1]}}
    return job | {"evaluations": 2**17}, math.log(math.pi * radius**2)


def few_digits(rng: np.random.Generator) -> Drawn:
    """In doubles its values climb by a few dozen stairs."""
    scale = rng.uniform(0.5, 2) * 1e-7
    job = {"integrand": f"(1 - cos({scale}*x))/{scale**2}", "variables": {"x": [0, 1]}, "evaluations": 2**14}
    return job, math.log(1 / 6)


def count_or_score(rng: np.random.Generator) -> Drawn:
    """Two ways to fail, of which one goes by a count and so has no slope."""
    level, count = rng.uniform(4.3, 4.8), int(rng.integers(9, 12))
    job = {
        "event": f"max(y/{level}, sum(z > 1.5)/{count - 0.5}) > 1",
        "variables": {"y": {"distribution": "norm"}, "z": {"distribution": "norm", "size": 20}},
        "evaluations": 2**16,
    }
    chances = stats.norm.sf(level), stats.binom.sf(count - 1, 20, stats.norm.sf(1.5))
    return job, math.log(sum(chances) - math.prod(chances))


SPECIAL: list[Callable[[np.random.Generator], Drawn]] = [
    correlated_peak,
    cancelled_pole,
    overflowing_buffer,
    three_decays,
    wide_funnel,
    rare_outcome,
    step_near_an_end,
    curved_edge,
    few_digits,
    count_or_score,
]
