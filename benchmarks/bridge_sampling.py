"""The evidence of the same models in NumPyro and PyMC: ours, beside NUTS with bridge sampling and PyMC's SMC.

    python benchmarks/bridge_sampling.py [NAME ...] [--seeds 2]

All run in this process, and are timed in CPU seconds with their compiling. NUTS gets at least our time, and at least
twelve draws for each parameter. Its bridge is from a normal fitted to half of them (Gronau et al. 2017). SMC is stopped
at three times our time. Exits 0 when our error is a tenth of the bridge's, in geometric mean.
"""

import argparse
import contextlib
import json
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.flatten_util
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
from scipy import linalg, optimize, special, stats
from threadpoolctl import threadpool_limits

import integray
from large_posteriors import PROBLEMS
from targets import geometric_mean, verdict

EVALUATIONS = 2**18
_WARM_UP, _FEWEST_DRAWS = 1000, 8000
_PARTICLES = 1000
_PATIENCE = 3
Run = tuple[float, float]
"""The log evidence, and the seconds."""


def groups(y: Any, sd: Any = None, t: Any = None) -> None:
    mu, tau = numpyro.sample("mu", dist.Normal(0, 3)), numpyro.sample("tau", dist.HalfCauchy(1))
    with numpyro.plate("group", len(y)):
        u = numpyro.sample("u", dist.Normal(mu, tau))
        numpyro.sample("y", dist.Normal(u, sd) if t is None else dist.Poisson(t * jax.numpy.exp(u)), obs=y)


def groups_in_pymc(y: Any, sd: Any = None, t: Any = None) -> None:
    u = pm.Normal("u", pm.Normal("mu", 0, 3), pm.HalfCauchy("tau", 1), shape=len(y))
    _ = pm.Normal("y", u, sd, observed=y) if t is None else pm.Poisson("y", t * pm.math.exp(u), observed=y)


def level(y: Any) -> None:
    q, r = numpyro.sample("q", dist.LogNormal()), numpyro.sample("r", dist.LogNormal())
    first = numpyro.sample("first", dist.Normal(0, 5))
    walk = dist.TransformedDistribution(
        dist.GaussianRandomWalk(q, len(y) - 1), dist.transforms.AffineTransform(first, 1)
    )
    numpyro.sample("y", dist.Normal(jax.numpy.append(first, numpyro.sample("x", walk)), r), obs=y)


def level_in_pymc(y: Any) -> None:
    q, r = pm.LogNormal("q"), pm.LogNormal("r")
    pm.Normal("y", pm.GaussianRandomWalk("x", sigma=q, init_dist=pm.Normal.dist(0, 5), shape=len(y)), r, observed=y)


def ridge(a: Any, b: Any, y: Any) -> None:
    tau, sigma = numpyro.sample("tau", dist.HalfCauchy(1)), numpyro.sample("sigma", dist.HalfCauchy(1))
    w = numpyro.sample("w", dist.Normal(0, tau).expand([len(b)]))
    numpyro.sample("y", dist.Normal(np.sin(np.outer(a, b)) @ w, sigma), obs=y)


def ridge_in_pymc(a: Any, b: Any, y: Any) -> None:
    w = pm.Normal("w", 0, pm.HalfCauchy("tau", 1), shape=len(b))
    pm.Normal("y", np.sin(np.outer(a, b)) @ w, pm.HalfCauchy("sigma", 1), observed=y)


MODELS: dict[str, tuple[Callable[..., None], Callable[..., None]]] = {
    "normal_groups_1002": (groups, groups_in_pymc),
    "local_level_502": (level, level_in_pymc),
    "poisson_groups_302": (groups, groups_in_pymc),
    "ridge_202": (ridge, ridge_in_pymc),
}


def by_integray(model: Any, seed: int, **data: Any) -> Run:
    began = clock()
    return integray.evidence(model, evaluations=EVALUATIONS, rng=seed, **data).log_estimate, clock() - began


def by_bridge(model: Callable[..., None], data: dict[str, Any], seed: int, seconds: float) -> Run:
    key = jax.random.key(seed)
    found = numpyro.infer.util.initialize_model(key, model, model_kwargs=data)
    start, unravel = jax.flatten_util.ravel_pytree(found.param_info.z)

    def potential(point: Any) -> Any:
        return found.potential_fn(unravel(point))

    kernel, count = numpyro.infer.NUTS(potential_fn=potential), max(_FEWEST_DRAWS, 12 * len(start))
    while True:
        began = clock()
        sampler = numpyro.infer.MCMC(kernel, num_warmup=_WARM_UP, num_samples=count, progress_bar=False)
        sampler.run(key, init_params=start)
        draws = np.asarray(sampler.get_samples())
        log_evidence = bridged(jax.jit(jax.vmap(potential)), draws, np.random.default_rng(seed))
        if (taken := clock() - began) >= seconds:
            return log_evidence, taken
        count *= 2


def bridged(potential: Callable[..., Any], draws: np.ndarray, rng: np.random.Generator) -> float:
    """Solve Meng and Wong's equation by bracketing, which converges where their iteration stalls."""
    fitted, kept = np.split(draws, 2)
    mean, root = fitted.mean(axis=0), np.linalg.cholesky(np.cov(fitted.T))

    def log_ratios(points: np.ndarray) -> np.ndarray:
        scores = linalg.solve_triangular(root, (points - mean).T, lower=True)
        return -np.asarray(potential(points)) - stats.norm.logpdf(scores).sum(axis=0) + np.log(root.diagonal()).sum()

    own, fresh = log_ratios(kept), log_ratios(mean + rng.standard_normal(kept.shape) @ root.T)

    def imbalance(log_z: float) -> float:
        return special.logsumexp(special.log_expit(fresh - log_z)) - special.logsumexp(special.log_expit(log_z - own))

    return optimize.brentq(imbalance, np.median(fresh) - 100, np.median(own) + 100)


def by_smc(model: Any, seed: int, seconds: float) -> Run:
    """Its proposal is a normal fitted to the particles, which must outnumber the parameters. NaN if it is stopped."""

    def stop(*_: object) -> None:
        raise TimeoutError

    particles = max(_PARTICLES, 2 * sum(own.size for own in model.initial_point().values()))
    settings = {"chains": 1, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    began, log_evidence = clock(), np.nan
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, _PATIENCE * seconds)
    with contextlib.suppress(TimeoutError, ValueError, np.linalg.LinAlgError):
        found = pm.sample_smc(particles, model=model, random_seed=seed, **settings)
        log_evidence = np.hstack(found.sample_stats["log_marginal_likelihood"].values.ravel())[-1]
    signal.setitimer(signal.ITIMER_PROF, 0)
    return float(log_evidence), clock() - began


def clock() -> float:
    return sum(os.times()[:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(MODELS))
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    suite, gains = {own["name"]: own for own in json.loads(PROBLEMS.read_text())}, []
    print(
        "| RMSE, and CPU seconds | Ours, NumPyro | Ours, PyMC | NUTS and bridge | PyMC's SMC |\n|---|--:|--:|--:|--:|"
    )
    for name in arguments.names:
        data = {key: np.array(own) for key, own in suite[name]["job"]["parameters"].items()}
        in_numpyro, in_pymc = MODELS[name]
        with pm.Model() as model:
            in_pymc(**data)
        runs = []
        for seed in range(100, 100 + arguments.seeds):
            ours = [by_integray(in_numpyro, seed, parameters=data), by_integray(model, seed)]
            runs.append([*ours, by_bridge(in_numpyro, data, seed, ours[0][1]), by_smc(model, seed, ours[1][1])])
        logs, seconds = np.transpose(runs, (2, 0, 1))
        errors = np.sqrt(np.mean((logs - suite[name]["log_exact"]) ** 2, axis=0))
        cells = [f"{error:.2g}, {taken:.0f} s" for error, taken in zip(errors, seconds.mean(axis=0), strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        gains.append(errors[2] / errors[0])
    gain = geometric_mean(gains)
    sys.exit(not verdict([(f"{gain:.0f} times less error than NUTS with bridge sampling (target 10)", gain >= 10)]))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
