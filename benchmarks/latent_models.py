"""Models of hundreds of latent variables whose evidence is known: volatility, counts, heavy tails and several modes.

Given the hyperparameters, each is a product of one-dimensional integrals or a Markov chain on a grid. The few
hyperparameters are then integrated by the trapezoid rule, which converges geometrically for such smooth bells.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

Json = dict[str, Any]
LINE = {"bounds": ["-inf", "inf"]}
NORMAL = {"distribution": "norm"}
HALF_CAUCHY = {"distribution": "halfcauchy"}
_SCORES = np.linspace(-8, 8, 161)
_SCORE_WEIGHTS = stats.norm.pdf(_SCORES) * (_SCORES[1] - _SCORES[0])


def over_grid(log_density: Callable[..., Any], *axes: np.ndarray) -> float:
    """Return the logarithm of an integral. `log_density` takes the last axis whole."""
    logs = np.reshape([log_density(*at, axes[-1]) for at in itertools.product(*axes[:-1])], [len(own) for own in axes])
    for axis in range(len(axes)):
        assert np.take(logs, [0, -1], axis).max() < logs.max() - 9, f"axis {axis} is too short"
    return float(special.logsumexp(logs) + sum(np.log(own[1] - own[0]) for own in axes))


def of_logarithm(law: Any, logarithm: Any) -> Any:
    return law.logpdf(np.exp(logarithm)) + logarithm


def filtered(first: np.ndarray, transitions: np.ndarray, likelihoods: Any) -> np.ndarray:
    """Return the log likelihood of a Markov chain on a grid. Each of `likelihoods` has a row for each case."""
    ahead, total = first, 0.0
    for own in likelihoods:
        joint = ahead * own
        mass = joint.sum(axis=-1, keepdims=True) + 1e-300
        total, ahead = total + np.log(mass[..., 0]), joint / mass @ transitions
    return np.asarray(total)


def model(text: str, variables: Json, log_exact: float, **data: np.ndarray) -> Json:
    parameters = {name: own.tolist() for name, own in data.items()}
    return {"job": {"log_integrand": text, "variables": variables, "parameters": parameters}, "log_exact": log_exact}


def volatility(rng: np.random.Generator, size: int = 300, is_centred: bool = True) -> Json:
    """Returns whose log variance is autoregressive (Kim, Shephard and Chib 1998)."""
    h = np.array(list(itertools.accumulate(0.4 * rng.standard_normal(size), lambda old, new: 0.9 * old + new)))
    y = np.exp((h - 1) / 2) * rng.standard_normal(size)
    levels = np.linspace(-5, 3, 81)

    def marginal(logit: float, log_sigma: float, mu: np.ndarray) -> np.ndarray:
        phi, sigma = 0.5 + 0.49 * special.expit(logit), np.exp(log_sigma)
        stationary = sigma / np.sqrt(1 - phi**2)
        grid = np.arange(-5.5 * stationary, 5.5 * stationary, sigma / 1.3)
        transitions = stats.norm.pdf(grid, phi * grid[:, None], sigma) * sigma / 1.3
        precisions = np.exp(-(mu[:, None] + grid))
        heights = np.sqrt(precisions / (2 * np.pi))
        likelihoods = (heights * np.exp(-(own**2) / 2 * precisions) for own in y)
        logs = filtered(stats.norm.pdf(grid, 0, stationary) * sigma / 1.3, transitions, likelihoods)
        return logs + stats.norm.logpdf(mu) + stats.logistic.logpdf(logit) + stats.norm.logpdf(log_sigma, -1, 0.5)

    log_exact = over_grid(marginal, np.arange(-12, 15, 0.7), np.arange(-2.6, 0.5, 0.16), levels)
    variables = {
        "mu": NORMAL,
        "phi": {"distribution": "uniform", "loc": 0.5, "scale": 0.49},
        "sigma": {"distribution": "lognorm", "s": 0.5, "scale": float(np.exp(-1))},
    }
    if is_centred:
        text = (
            "norm_logpdf(h[0], mu, sigma/sqrt(1 - phi**2)) + sum(norm_logpdf(h[1:], mu + phi*(h[:-1] - mu), sigma))"
            " + sum(norm_logpdf(y, 0, exp(h/2)))"
        )
        return model(text, variables | {"h": LINE | {"size": size}}, log_exact, y=y)
    text = (
        "h = sigma*z[0]/sqrt(1 - phi**2)\ntotal = norm_logpdf(y[0], 0, exp((mu + h)/2))\n"
        "for t in range(1, len(y)):\n  h = phi*h + sigma*z[t]\n"
        "  total = total + norm_logpdf(y[t], 0, exp((mu + h)/2))\ntotal"
    )
    return model(text, variables | {"z": NORMAL | {"size": size}}, log_exact, y=y)


def drifting_counts(rng: np.random.Generator, size: int = 400) -> Json:
    """Poisson counts whose log rate is a random walk."""
    y = rng.poisson(np.exp(np.sin(np.arange(size) / 25) + 0.2 * np.cumsum(rng.standard_normal(size)) / 4))
    grid = np.arange(-7, 6, 0.02)
    likelihoods = stats.poisson.pmf(y[:, None], np.exp(grid))

    def marginal(log_steps: np.ndarray) -> np.ndarray:
        walks = (0.02 * stats.norm.pdf(grid, grid[:, None], np.exp(own)) for own in log_steps)
        logs = [filtered(0.02 * stats.norm.pdf(grid), own, likelihoods) for own in walks]
        return np.array(logs) + of_logarithm(stats.halfnorm(scale=0.5), log_steps)

    text = "norm_logpdf(x[0]) + sum(norm_logpdf(diff(x), 0, q)) + sum(poisson_logpmf(y, exp(x)))"
    variables = {"q": {"distribution": "halfnorm", "scale": 0.5}, "x": LINE | {"size": size}}
    return model(text, variables, over_grid(marginal, np.arange(-3.6, -0.6, 0.1)), y=y)


def gamma_rates(rng: np.random.Generator, size: int = 300) -> Json:
    """Poisson counts with gamma rates, many of them 0 (Gaver and O'Muircheartaigh 1987)."""
    t = rng.uniform(0.3, 4, size)
    y = rng.poisson(t * rng.gamma(0.8, 1.5, size))

    def marginal(log_a: float, log_b: np.ndarray) -> np.ndarray:
        logs = stats.nbinom.logpmf(y, np.exp(log_a), 1 / (1 + t * np.exp(log_b)[:, None])).sum(axis=1)
        return logs + of_logarithm(stats.expon, log_a) + stats.norm.logpdf(log_b)

    text = "sum(gamma_logpdf(rate, a, 0, b) + poisson_logpmf(y, t*rate))"
    variables = {
        "a": {"distribution": "expon"},
        "b": {"distribution": "lognorm", "s": 1},
        "rate": {"bounds": [0, "inf"], "size": size},
    }
    return model(text, variables, over_grid(marginal, *[np.arange(-2, 2.5, 0.04)] * 2), y=y, t=t)


def weak_groups(rng: np.random.Generator, size: int = 200) -> Json:
    """Groups that hardly differ, written centred: a funnel of all their dimensions."""
    sd = rng.uniform(0.7, 2, size)
    y = rng.normal(1, np.hypot(sd, 0.25))

    def marginal(log_tau: float, mu: np.ndarray) -> np.ndarray:
        logs = stats.norm.logpdf(y, mu[:, None], np.hypot(sd, np.exp(log_tau))).sum(axis=1)
        return logs + stats.norm.logpdf(mu, 0, 3) + of_logarithm(stats.halfcauchy, log_tau)

    text = "sum(norm_logpdf(theta, mu, tau) + norm_logpdf(y, theta, sd))"
    variables = {"mu": NORMAL | {"scale": 3}, "tau": HALF_CAUCHY, "theta": LINE | {"size": size}}
    return model(text, variables, over_grid(marginal, np.arange(-16, 2, 0.1), np.arange(-1, 3, 0.04)), y=y, sd=sd)


def binary_groups(rng: np.random.Generator, size: int = 400) -> Json:
    """Five trials in each group, written non-centred."""
    y = rng.binomial(5, special.expit(rng.normal(-1, 1.3, size)))

    def marginal(log_tau: float, mu: np.ndarray) -> np.ndarray:
        chances = special.expit(mu[:, None] + np.exp(log_tau) * _SCORES)
        logs = np.log(stats.binom.pmf(np.arange(6)[:, None, None], 5, chances) @ _SCORE_WEIGHTS)
        return logs[y].sum(axis=0) + stats.norm.logpdf(mu, 0, 2) + of_logarithm(stats.halfcauchy, log_tau)

    variables = {"mu": NORMAL | {"scale": 2}, "tau": HALF_CAUCHY, "z": NORMAL | {"size": size}}
    log_exact = over_grid(marginal, np.arange(-1, 1.2, 0.04), np.arange(-2.2, 0.2, 0.04))
    return model("sum(binom_logpmf(y, 5, expit(mu + tau*z)))", variables, log_exact, y=y)


def student_groups(rng: np.random.Generator, size: int = 250) -> Json:
    """Effects and errors both have heavy tails, so an outlier may be blamed on either."""
    y = 0.5 + 1.2 * rng.standard_t(3, size) + rng.standard_t(4, size)
    grid = np.arange(-60, 60, 0.1)
    likelihoods = 0.1 * stats.t.pdf(y[:, None] - grid, 4)

    def marginal(log_tau: float, mu: np.ndarray) -> np.ndarray:
        logs = np.log(likelihoods @ stats.t.pdf(grid[:, None], 3, mu, np.exp(log_tau))).sum(axis=0)
        return logs + stats.norm.logpdf(mu, 0, 3) + of_logarithm(stats.halfcauchy, log_tau)

    text = "sum(t_logpdf(theta, 3, mu, tau) + t_logpdf(y, 4, theta, 1))"
    variables = {"mu": NORMAL | {"scale": 3}, "tau": HALF_CAUCHY, "theta": LINE | {"size": size}}
    return model(text, variables, over_grid(marginal, np.arange(-1.2, 1.2, 0.05), np.arange(-1, 2, 0.06)), y=y)


def horseshoe(rng: np.random.Generator, size: int = 100) -> Json:
    """A few large means among many that are 0 (Carvalho, Polson and Scott 2010)."""
    y = rng.standard_normal(size) + 5.0 * (np.arange(size) < size // 10)
    log_locals = np.arange(-20, 25, 0.1)
    weights = 0.1 * np.exp(of_logarithm(stats.halfcauchy, log_locals))

    def marginal(log_taus: np.ndarray) -> np.ndarray:
        deviations = np.hypot(1, np.exp(log_taus[:, None, None] + log_locals))
        logs = np.log(stats.norm.pdf(y[:, None], 0, deviations) @ weights).sum(axis=1)
        return logs + of_logarithm(stats.halfcauchy, log_taus)

    variables = {"tau": HALF_CAUCHY, "lam": HALF_CAUCHY | {"size": size}, "z": NORMAL | {"size": size}}
    return model("sum(norm_logpdf(y, tau*lam*z, 1))", variables, over_grid(marginal, np.arange(-6, 2, 0.1)), y=y)


def mixed_groups(rng: np.random.Generator, size: int = 200) -> Json:
    """Effects from a mixture of three normals, whose labels can be changed in six ways of unequal prior weight."""
    y = rng.choice([-4.0, 0.0, 5.0], size) + np.hypot(1, 0.5) * rng.standard_normal(size)
    priors = [-0.5, 0.0, 0.5]
    places = [own + np.arange(-1.2, 1.2, 0.08) for own in (-4, 0, 5)]

    def marginal(low: float, middle: float, high: np.ndarray) -> np.ndarray:
        means = np.array(np.broadcast_arrays(low, middle, high))
        logs = np.log(stats.norm.pdf(y[:, None, None], means, np.hypot(1, 0.5)).mean(axis=1)).sum(axis=0)
        labellings = np.array(list(itertools.permutations(priors)))[..., None]
        return logs + special.logsumexp(stats.norm.logpdf(means, labellings, 4).sum(axis=1), axis=0)

    text = (
        "sum(logaddexp(logaddexp(norm_logpdf(theta, m[0]), norm_logpdf(theta, m[1])), norm_logpdf(theta, m[2]))"
        " - log(3) + norm_logpdf(y, theta, 0.5))"
    )
    variables = {"m": NORMAL | {"loc": priors, "scale": 4, "size": 3}, "theta": LINE | {"size": size}}
    return model(text, variables, over_grid(marginal, *places), y=y)


def one_factor(rng: np.random.Generator, size: int = 200) -> Json:
    """Two measurements of a latent factor, whose sign only the prior tells."""
    factor = rng.standard_normal(size)
    y, w = (loading * factor + 0.7 * rng.standard_normal(size) for loading in (1.2, -0.8))

    def marginal(a: float, b: np.ndarray) -> np.ndarray:
        total = 0.49 + a**2 + b**2
        squares = (y @ y + w @ w - ((a * y + b[:, None] * w) ** 2).sum(axis=1) / total) / 0.49
        logs = -squares / 2 - size * np.log(2 * np.pi * np.sqrt(0.49 * total))
        return logs + stats.norm.logpdf(a, 0.5) + stats.norm.logpdf(b)

    variables = {"a": NORMAL | {"loc": 0.5}, "b": NORMAL, "f": NORMAL | {"size": size}}
    text = "sum(norm_logpdf(y, a*f, 0.7) + norm_logpdf(w, b*f, 0.7))"
    return model(text, variables, over_grid(marginal, *[np.arange(-2.5, 2.5, 0.025)] * 2), y=y, w=w)


def double_well_path(rng: np.random.Generator, size: int = 128) -> Json:
    """A lattice path that tunnels between two wells a few times."""
    depth = rng.uniform(1, 1.3)
    grid = np.arange(-4, 4, 0.02)
    potential = 0.25 * depth * (grid**2 - 1.5) ** 2
    transfer = 0.02 * np.exp(-2 * (grid - grid[:, None]) ** 2 - (potential + potential[:, None]) / 2)
    log_exact = special.logsumexp(size * np.log(np.linalg.eigvalsh(transfer)[-20:]))
    text = "-sum(2*(x - roll(x, 1))**2 + 0.25*depth*(x**2 - 1.5)**2)"
    return model(text, {"x": LINE | {"size": size}}, float(log_exact), depth=np.array(depth))


def jumping_level(rng: np.random.Generator, size: int = 200) -> Json:
    """A level whose steps have heavy tails, so that a jump may be put at either of two dates."""
    y = np.cumsum(0.15 * rng.standard_t(3, size)) + 0.5 * rng.standard_normal(size)
    grid = np.arange(y.min() - 3, y.max() + 3, 0.025)
    likelihoods = stats.norm.pdf(y[:, None], grid, 0.5)

    def marginal(log_steps: np.ndarray) -> np.ndarray:
        walks = (0.025 * stats.t.pdf(grid, 3, grid[:, None], np.exp(own)) for own in log_steps)
        logs = [filtered(0.025 * stats.norm.pdf(grid), own, likelihoods) for own in walks]
        return np.array(logs) + stats.norm.logpdf(log_steps, -2, 0.4)

    text = "norm_logpdf(x[0]) + sum(t_logpdf(diff(x), 3, 0, q)) + sum(norm_logpdf(y, x, 0.5))"
    variables = {"q": {"distribution": "lognorm", "s": 0.4, "scale": float(np.exp(-2))}, "x": LINE | {"size": size}}
    return model(text, variables, over_grid(marginal, np.arange(-3.3, -0.5, 0.1)), y=y)


def crossed_effects(rng: np.random.Generator, size: int = 80) -> Json:
    """Raters and items, a tenth of whose pairs are seen. One set of effects is centred, and the other is not."""
    raters, items = (np.eye(size)[rng.integers(size, size=size**2 // 10)] for _ in range(2))
    y = raters @ rng.normal(0, 0.8, size) + items @ rng.normal(0, 0.4, size) + rng.standard_normal(len(items))
    design = np.hstack([raters, items])

    def marginal(log_first: float, log_second: np.ndarray) -> np.ndarray:
        scales = np.exp(np.repeat(np.column_stack(np.broadcast_arrays(log_first, log_second)), size, axis=1))
        precisions = np.eye(2 * size) + design.T @ design * scales[:, None] * scales[..., None]
        shifts = y @ design * scales
        gains = np.sum(shifts * np.linalg.solve(precisions, shifts[..., None])[..., 0], axis=1)
        logs = stats.norm.logpdf(y).sum() + (gains - np.linalg.slogdet(precisions)[1]) / 2
        return logs + of_logarithm(stats.expon, log_first) + of_logarithm(stats.expon, log_second)

    text = "sum(norm_logpdf(a, 0, s)) + sum(norm_logpdf(y, A @ a + t*(B @ z), 1))"
    scale = {"distribution": "expon"}
    variables = {"s": scale, "t": scale, "a": LINE | {"size": size}, "z": NORMAL | {"size": size}}
    log_exact = over_grid(marginal, np.arange(-1, 0.6, 0.08), np.arange(-9, 0.2, 0.1))
    return model(text, variables, log_exact, y=y, A=raters, B=items)


def inflated_counts(rng: np.random.Generator, size: int = 300) -> Json:
    """Poisson counts with lognormal rates, some of which are 0 whatever their rate."""
    y = rng.poisson(np.exp(rng.normal(1.5, 0.7, size))) * (rng.random(size) > 0.25)
    counts, repeats = np.unique(y, return_counts=True)

    def marginal(logit: float, log_tau: float, mu: np.ndarray) -> np.ndarray:
        rates, chance = np.exp(mu[:, None] + np.exp(log_tau) * _SCORES), special.expit(logit)
        masses = (1 - chance) * stats.poisson.pmf(counts[:, None, None], rates) @ _SCORE_WEIGHTS
        logs = repeats @ np.log(masses + chance * (counts == 0)[:, None])
        return logs + stats.logistic.logpdf(logit) + stats.norm.logpdf(mu, 0, 2) + of_logarithm(stats.expon, log_tau)

    text = "sum(norm_logpdf(x, mu, tau) + log(p*(y == 0) + (1 - p)*exp(poisson_logpmf(y, exp(x)))))"
    variables = {"p": {"distribution": "uniform"}, "mu": NORMAL | {"scale": 2}, "tau": {"distribution": "expon"}}
    axes = np.arange(-2.7, 0, 0.12), np.arange(-1.1, 0.3, 0.06), np.arange(0.9, 2.1, 0.04)
    return model(text, variables | {"x": LINE | {"size": size}}, over_grid(marginal, *axes), y=y)


def lasso(rng: np.random.Generator, size: int = 150) -> Json:
    """Means with Laplace priors, whose kinks the posterior straddles."""
    y = rng.laplace(0, 1, size) + rng.standard_normal(size)

    def marginal(log_scales: np.ndarray) -> np.ndarray:
        rates = np.exp(-log_scales)[:, None]
        sides = [side * rates * y + special.log_ndtr(-side * y - rates) for side in (1, -1)]
        logs = np.sum(np.logaddexp(*sides) + np.log(rates / 2) + rates**2 / 2, axis=1)
        return logs + of_logarithm(stats.expon, log_scales)

    text = "sum(laplace_logpdf(b, 0, s) + norm_logpdf(y, b))"
    variables = {"s": {"distribution": "expon"}, "b": LINE | {"size": size}}
    return model(text, variables, over_grid(marginal, np.arange(-2, 1.5, 0.03)), y=y)


def aliased_cycle(rng: np.random.Generator, size: int = 150) -> Json:
    """A cycle seen at nearly even dates, over latent noise. Its frequency has several aliases of unequal mass."""
    t = np.arange(size) / 10 + 0.004 * rng.standard_normal(size)
    y = 0.9 * np.sin(2 * np.pi * 1.3 * t) + np.hypot(0.6, 0.5) * rng.standard_normal(size)

    def marginal(log_tau: float, logit: np.ndarray) -> np.ndarray:
        waves, variance = np.sin(2 * np.pi * 12 * special.expit(logit)[:, None] * t), 0.25 + np.exp(2 * log_tau)
        precisions = 1 + np.sum(waves**2, axis=1) / variance
        logs = stats.norm.logpdf(y, 0, np.sqrt(variance)).sum() + ((waves @ y / variance) ** 2 / precisions) / 2
        return logs - np.log(precisions) / 2 + stats.logistic.logpdf(logit) + of_logarithm(stats.expon, log_tau)

    text = "sum(norm_logpdf(e, 0, tau) + norm_logpdf(y, a*sin(2*pi*f*t) + e, 0.5))"
    variables = {"f": {"distribution": "uniform", "scale": 12}, "a": NORMAL, "tau": {"distribution": "expon"}}
    log_exact = over_grid(marginal, np.arange(-2, 0.4, 0.08), np.arange(-3, 4, 0.001))
    return model(text, variables | {"e": LINE | {"size": size}}, log_exact, y=y, t=t)


MODELS: dict[str, Callable[..., Json]] = {
    "volatility": volatility,
    "volatility_non_centred": functools.partial(volatility, size=200, is_centred=False),
    "drifting_counts": drifting_counts,
    "gamma_rates": gamma_rates,
    "weak_groups": weak_groups,
    "binary_groups": binary_groups,
    "student_groups": student_groups,
    "horseshoe": horseshoe,
    "mixed_groups": mixed_groups,
    "one_factor": one_factor,
    "double_well_path": double_well_path,
    **{make.__name__: make for make in (jumping_level, crossed_effects, inflated_counts, lasso, aliased_cycle)},
}
