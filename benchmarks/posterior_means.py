"""Our posterior means for a model in NumPyro and in PyMC, against those of each library's own NUTS.

    python benchmarks/posterior_means.py [NAME]

Exits 0 when the gaps are as large as the two error bars explain, and the two evidences agree.
"""

import json
import sys

import arviz
import jax
import numpy as np
import numpyro
import pymc as pm

import integray
from bridge_sampling import EVALUATIONS, MODELS
from large_posteriors import PROBLEMS
from targets import verdict


def gaps(result: integray.Result, sampled: arviz.InferenceData) -> np.ndarray:
    """Return each coordinate's gap in standard errors."""
    theirs = arviz.summary(sampled, round_to="none")
    return np.array(
        [
            (own.mean.estimate - theirs["mean"][own.name])
            / np.hypot(own.mean.standard_error, theirs["mcse_mean"][own.name])
            for own in result.posterior.coordinates
        ]
    )


def main(name: str = "poisson_groups_302") -> None:
    job = next(own["job"] for own in json.loads(PROBLEMS.read_text()) if own["name"] == name)
    data, (in_numpyro, in_pymc) = {key: np.array(own) for key, own in job["parameters"].items()}, MODELS[name]
    sampler = numpyro.infer.MCMC(numpyro.infer.NUTS(in_numpyro), num_warmup=1000, num_samples=2000, progress_bar=False)
    sampler.run(jax.random.key(1), **data)
    with pm.Model() as model:
        in_pymc(**data)
        sampled = pm.sample(2000, chains=1, random_seed=1, progressbar=False)
    first = integray.evidence(in_numpyro, parameters=data, evaluations=EVALUATIONS, rng=1)
    second = integray.evidence(model, evaluations=EVALUATIONS, rng=2)
    apart = abs(first.log_estimate - second.log_estimate)
    checks = [
        (f"the evidences are {apart:.4f} apart", apart < 4 * np.hypot(first.relative_error, second.relative_error))
    ]
    for library, own in [("NumPyro", gaps(first, arviz.from_numpyro(sampler))), ("PyMC", gaps(second, sampled))]:
        typical, largest = np.sqrt(np.mean(own**2)), abs(own).max()
        figure = f"{library}: {len(own)} means differ by {typical:.2f} standard errors, and {largest:.1f} at most"
        checks.append((figure, typical < 1.2 and largest < 4.5))
    sys.exit(not verdict(checks))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main(*sys.argv[1:])
