"""Models of NumPyro and PyMC, with the real libraries."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import integray
from support.answers import refusal

pytestmark = [pytest.mark.slow, pytest.mark.long]

Y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
COUNTS = np.array([12, 3, 5])


def groups_by_quadrature(y, errors):
    """Return the log evidence and the mean of tau. All else integrates out in closed form."""

    def log_density(tau):
        covariance = np.diag(errors**2 + tau**2) + 25
        return stats.multivariate_normal.logpdf(y, cov=covariance) + stats.halfnorm.logpdf(tau, scale=5)

    taus = np.linspace(0, 30, 301)
    logs = np.array([log_density(tau) for tau in taus])
    mass, moment = integrate.simpson(np.exp(logs - logs.max()) * [taus**0, taus], x=taus)
    return logs.max() + np.log(mass), moment / mass


def groups_in_numpyro(y, errors):
    import numpyro
    import numpyro.distributions as dist

    def model(y, *, errors):
        mu, tau = numpyro.sample("mu", dist.Normal(0, 5)), numpyro.sample("tau", dist.HalfNormal(5))
        with numpyro.plate("group", len(y)):
            theta = numpyro.deterministic("theta", mu + tau * numpyro.sample("offset", dist.Normal()))
            numpyro.sample("y", dist.Normal(theta, errors), obs=y)

    return model, {"args": (y,), "parameters": {"errors": errors}}


def groups_in_pymc(y, errors):
    import pymc as pm

    with pm.Model(coords={"group": [f"g{index}" for index in range(len(y))]}) as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 5)
        theta = pm.Deterministic("theta", mu + tau * pm.Normal("offset", dims="group"), dims="group")
        pm.Normal("y", theta, pm.Data("errors", errors), observed=y)
    return model, {}


def assert_evidence(result, exact, within):
    assert result.warnings == [] and result.diagnostics["integrand"] == "graph", result.diagnostics.get(
        "opaque_because"
    )
    assert abs(result.log_estimate - exact) < 5 * result.relative_error + 1e-7
    assert result.relative_error < within


@pytest.mark.parametrize("written", [groups_in_numpyro, groups_in_pymc])
def test_eight_schools(written):
    model, data = written(Y, ERRORS)
    result = integray.evidence(model, evaluations=2**18, rng=1, **data)
    exact, mean_of_tau = groups_by_quadrature(Y, ERRORS)
    assert_evidence(result, exact, 0.01)
    tau = next(own for own in result.posterior.coordinates if own.name == "tau")
    assert abs(tau.mean.estimate - mean_of_tau) < 5 * tau.mean.standard_error < 0.2
    draws = result.to_arviz(500).posterior
    assert set(draws) == {"mu", "tau", "offset", "theta"} and draws["theta"].shape == (1, 500, 8)
    np.testing.assert_allclose(draws["theta"][0, 0], draws["mu"][0, 0] + draws["tau"][0, 0] * draws["offset"][0, 0])
    assert written is groups_in_numpyro or list(draws["group"].values[:2]) == ["g0", "g1"]


@pytest.mark.parametrize("written", [groups_in_numpyro, groups_in_pymc])
def test_two_hundred_groups_are_annealed(written):
    errors = np.full(200, 3.0)
    y = np.random.default_rng(0).normal(2, 4, 200)
    model, data = written(y, errors)
    result = integray.evidence(model, evaluations=2**18, rng=1, **data)
    assert result.diagnostics["chosen"] == "annealed"
    assert_evidence(result, groups_by_quadrature(y, errors)[0], 0.03)


def constrained_in_numpyro():
    import numpyro
    import numpyro.distributions as dist

    def model():
        numpyro.sample("counts", dist.Multinomial(20, numpyro.sample("p", dist.Dirichlet(np.ones(3)))), obs=COUNTS)
        top = numpyro.sample("lambda", dist.Uniform(1, 2))
        numpyro.sample("y", dist.Normal(numpyro.sample("below.top", dist.Uniform(0, top)), 1), obs=0.5)
        table = numpyro.sample("table", dist.Normal().expand((2, 2)).to_event(2))
        numpyro.sample("z", dist.Normal(table[1, 0], 1), obs=1.0)

    return model


def constrained_in_pymc():
    import pymc as pm

    with pm.Model() as model:
        pm.Multinomial("counts", 20, pm.Dirichlet("p", np.ones(3)), observed=COUNTS)
        pm.Normal("y", pm.Uniform("below.top", 0, pm.Uniform("lambda", 1, 2)), 1, observed=0.5)
        pm.Normal("z", pm.Normal("table", shape=(2, 2))[1, 0], 1, observed=1.0)
    return model


@pytest.mark.parametrize("written", [constrained_in_numpyro, constrained_in_pymc])
def test_a_simplex_a_moving_bound_a_matrix_and_awkward_names(written):
    result = integray.evidence(written(), evaluations=2**17, rng=1)
    bounded = integrate.quad(lambda top: (special.ndtr(top - 0.5) - special.ndtr(-0.5)) / top, 1, 2)[0]
    exact = np.log(bounded / special.comb(22, 2)) + stats.norm.logpdf(1, scale=2**0.5)
    assert_evidence(result, exact, 0.01)
    draws = result.to_arviz(2000).posterior
    assert draws["table"].shape == (1, 2000, 2, 2) and (draws["below.top"] < draws["lambda"]).all()
    np.testing.assert_allclose(draws["p"].mean(("chain", "draw")), (COUNTS + 1) / 23, atol=0.015)


def test_a_scan_over_time():
    import numpyro
    import numpyro.distributions as dist
    from numpyro.contrib.control_flow import scan

    def model(y):
        def step(level, seen):
            level = numpyro.sample("level", dist.Normal(level, 1))
            numpyro.sample("y", dist.Normal(level, 2), obs=seen)
            return level, None

        scan(step, 0.0, y)

    times = np.arange(1, 7)
    exact = stats.multivariate_normal.logpdf(Y[2:] / 4, cov=np.minimum.outer(times, times) + 4 * np.eye(6))
    assert_evidence(integray.evidence(model, args=(Y[2:] / 4,), evaluations=2**16, rng=1), exact, 0.01)


def test_a_model_runs_on_ray_with_the_same_bits():
    model, _ = groups_in_pymc(Y[:2], ERRORS[:2])
    here, there = (integray.evidence(model, method="sobol", evaluations=4096, rng=1, cpus=own) for own in (None, 1))
    assert here.log_estimate == there.log_estimate


def test_what_has_no_evidence_here_is_refused():
    import numpyro
    import numpyro.distributions as dist
    import pymc as pm

    def refused(law):
        return refusal(integray.evidence, lambda: numpyro.sample("a", law))

    assert "improper prior" in refused(dist.ImproperUniform(dist.constraints.real, (), ()))
    assert "improper prior" in refused(dist.Normal().mask(False))
    assert "discrete latent" in refused(dist.Bernoulli(0.5))
    for make, cause in ((pm.HalfFlat, "improper prior"), (lambda name: pm.Poisson(name, 1), "discrete latent")):
        with pm.Model() as model:
            make("a")
        assert cause in refusal(integray.evidence, model)
    assert "Give the priors" in refusal(integray.evidence, "-x**2")
    assert "Give the priors" in refusal(integray.evidence, lambda x: -(x**2))
