"""Each study in examples/, and its tutorial, against an answer found by another road."""

import json
import math
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import integray
from support.manual import run_python_of
from support.models import model_server
from support.server import free_port

EXAMPLES = Path(__file__).parents[2] / "examples"
TUTORIALS = EXAMPLES.parent / "docs/tutorials"


def assert_agrees(result, exact, precision):
    assert not result.warnings
    assert abs(result.estimate - exact) < 4 * result.standard_error < precision * exact


def normal_rule(points):
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


def discounted_call(log_mean, log_spread, strike, rate):
    """On a lognormal price."""
    d = (log_mean - np.log(strike)) / log_spread
    forward = np.exp(log_mean + log_spread**2 / 2)
    return math.exp(-rate) * (forward * special.ndtr(d + log_spread) - strike * special.ndtr(d))


def test_asian_option(tmp_path):
    job = integray.read_job(EXAMPLES / "asian_option.yaml")
    spot, strike, rate, vol = job["parameters"].values()
    drift, spread = (rate - vol**2 / 2) / 12, vol / math.sqrt(12)
    months = np.arange(1, 13) / 12
    geometric = discounted_call(math.log(spot) + drift * months.sum(), spread * np.linalg.norm(months), strike, rate)
    assert job["controls"][0]["integral"] == pytest.approx(geometric, rel=1e-12)

    # The prices sum to spot·R1(1 + R2(1 + ...)), whose law follows from the inside out on a grid of logarithms.
    grid, step = np.linspace(-1, 5, 601, retstep=True)
    mass = stats.norm.pdf(grid, drift, spread) * step
    another_month = stats.norm.pdf(grid[:, None] - np.logaddexp(0, grid), drift, spread) * step
    mass = np.linalg.matrix_power(another_month, 10) @ mass
    exact = mass @ discounted_call(math.log(spot / 12) + drift + np.logaddexp(0, grid), spread, strike, rate)

    result = integray.integrate(**job)
    assert_agrees(result, exact, precision=1e-3)
    assert result.standard_error < integray.integrate(**job | {"controls": []}).standard_error / 3

    tutorial = run_python_of(TUTORIALS / "option.md", tmp_path)
    assert_agrees(tutorial["price"], exact, precision=0.01)
    assert_agrees(tutorial["greeks"], exact, precision=0.01)
    assert tutorial["strikes"].rows[-1].efficiency > 100


def test_tie_rod(tmp_path):
    nodes, weights = normal_rule(80)
    resistance = 390 * math.pi * 36**2 / 4000 * np.exp(math.hypot(0.07, 2 * 0.01) * nodes)
    exact = weights @ stats.gumbel_r.sf(resistance[:, None] - (90 + 9 * nodes), 60, 15) @ weights
    assert 1e-7 < exact < 1e-6
    assert_agrees(integray.integrate(**integray.read_job(EXAMPLES / "tie_rod.yaml")), exact, precision=0.05)

    tutorial = run_python_of(TUTORIALS / "reliability.md", tmp_path)
    assert_agrees(tutorial["result"], exact, precision=0.05)
    assert tutorial["failures"].to_pandas().loc["wind", "5%"] > stats.gumbel_r.isf(1e-3, 60, 15)


def test_bayes_factor(tmp_path):
    study = runpy.run_path(str(EXAMPLES / "bayes_factor/compare_models.py"))

    def exact_evidence(prior_scales):
        """The coefficients integrate out in closed form, leaving one dimension."""
        scaled = np.vander(study["x"], len(prior_scales), increasing=True) * prior_scales

        def given(noise):
            law = stats.multivariate_normal(cov=scaled @ scaled.T + noise**2 * np.eye(len(scaled)))
            return law.pdf(study["y"]) * stats.halfnorm.pdf(noise, scale=0.1)

        return integrate.quad(given, 0.005, 0.5, points=[0.02, 0.04, 0.08], epsrel=1e-9)[0]

    line, parabola = exact_evidence([0.2, 1]), exact_evidence([0.2, 1, 0.1])
    assert_agrees(study["line"], line, precision=0.01)
    assert_agrees(study["parabola"], parabola, precision=0.01)
    assert study["log_factor"] == pytest.approx(math.log(parabola / line), abs=4 * study["log_factor_error"])

    tutorial = run_python_of(TUTORIALS / "bayes-factor.md", tmp_path)
    assert_agrees(tutorial["line"], line, precision=0.1)
    assert_agrees(tutorial["parabola"], parabola, precision=0.1)


def test_the_physics_tutorial(tmp_path):
    tutorial = run_python_of(TUTORIALS / "physics.md", tmp_path)
    assert_agrees(tutorial["result"], tutorial["exact"], precision=1e-5)
    tau = 6 / (1 - 0.05j)
    exact = 2 * (tau + (tau - 4) * np.arcsin(np.sqrt(tau) / 2) ** 2) / tau**2
    for output, part in zip(tutorial["above"].outputs, (exact.real, exact.imag), strict=True):
        assert abs(output.estimate - part) < 5 * output.standard_error < 0.01
    assert_agrees(tutorial["scan"].results[1], 1 / 3, precision=1e-3)


def test_higgs_loop():
    job = integray.read_job(EXAMPLES / "higgs_loop.toml")
    tau = (job["parameters"]["higgs"] / (2 * job["parameters"]["top"])) ** 2
    exact = (tau + (tau - 1) * math.asin(math.sqrt(tau)) ** 2) / (2 * tau**2)
    assert_agrees(integray.integrate(**job), exact, precision=2e-5)


def test_epidemic_scan():
    command = ["compare", EXAMPLES / "epidemic/scan.yaml", "--integrands", EXAMPLES / "epidemic", "--json"]
    rows = json.loads(subprocess.check_output([sys.executable, "-m", "integray.service", *command]))["rows"]
    nodes, weights = normal_rule(80)
    gammas, gamma_weights = special.roots_genlaguerre(80, 25 - 1)
    reproduction = np.outer(0.5 * np.exp(0.2 * nodes), 0.2 * gammas)
    assert [row["parameters"]["vaccinated"] for row in rows] == [0, 0.3, 0.6]
    for row in rows:
        exposed = 1 - row["parameters"]["vaccinated"]
        # The final-size equation: spared = (exposed - first cases)·exp(-R·(exposed - spared)).
        spared = (
            -special.lambertw(-reproduction * (exposed - 1e-4) * np.exp(-reproduction * exposed)).real / reproduction
        )
        exact = weights @ (exposed - spared) @ gamma_weights / gamma_weights.sum()
        assert abs(row["estimate"] - exact) < 4 * row["standard_error"] < 0.02


@pytest.mark.slow
def test_beam_in_a_fire_through_um_bridge():
    job = integray.read_job(EXAMPLES / "fire/job.yaml")

    def margin(rise, minutes, conductance, critical):
        """By the midpoint rule, in units of the fire's duration."""
        rate = 60 * minutes * job["limit_state"]["config"]["section_factor"] * conductance / 7850
        step = 0.02

        def warming(age, steel):
            return rate * (20 + rise * age * math.exp(1 - age) - steel) / (450 + 0.4 * steel)

        steel = hottest = np.full(np.shape(rise), 20.0)
        for age in np.arange(0, 6, step):
            steel = steel + step * warming(age + step / 2, steel + step / 2 * warming(age, steel))
            hottest = np.maximum(hottest, steel)
        return critical - hottest

    reference = integray.integrate(**job | {"limit_state": margin, "evaluations": 2**17})
    with model_server(EXAMPLES / "fire/server.py", free_port()) as url:
        result = integray.integrate(**job | {"limit_state": job["limit_state"] | {"umbridge": url}})
    assert (result.evaluations, result.diagnostics["chosen"], result.warnings) == (120, "surrogate", [])
    error = math.hypot(result.standard_error, reference.standard_error)
    assert abs(result.estimate - reference.estimate) < 4 * error < 0.04 * reference.estimate
    assert result.reliability.importance == pytest.approx(reference.reliability.importance, abs=0.01)


def test_which_input_matters(tmp_path):
    names = run_python_of(TUTORIALS / "sensitivity.md", tmp_path)
    middles = (np.arange(200_000) + 0.5) / 200_000
    factors = [
        law.ppf(middles) ** power for law, power in zip(names["variables"].values(), [1, 3, -1, -1, -3], strict=True)
    ]
    ratios = np.array([factor.var() / factor.mean() ** 2 for factor in factors])
    first_order = [each.first_order.estimate for each in names["result"].sensitivity]
    assert first_order == pytest.approx(ratios / (np.prod(1 + ratios) - 1), abs=0.005)


def test_a_portfolios_risk(tmp_path):
    found = run_python_of(TUTORIALS / "portfolio.md", tmp_path)["result"].distribution
    # Given the economy, the number of defaults is binomial.
    economy, weights = normal_rule(150)
    chances = special.ndtr((special.ndtri(0.01) - 0.4 * economy) / math.sqrt(1 - 0.4**2))
    counts = np.arange(101)
    masses = stats.binom.pmf(counts[:, None], 100, chances) @ weights
    for quantile, shortfall in zip(found.quantiles, found.shortfalls, strict=True):
        exact = np.searchsorted(np.cumsum(masses), quantile.level)
        assert abs(quantile.estimate - exact) <= 1
        beyond = exact + np.maximum(counts - exact, 0) @ masses / (1 - quantile.level)
        assert abs(shortfall.estimate - beyond) < 4 * shortfall.standard_error < 0.03 * beyond


def test_the_queue_tutorial(tmp_path):
    assert_agrees(run_python_of(TUTORIALS / "queue.md", tmp_path)["result"], 0.5 * math.exp(-15), precision=0.03)


def test_the_greeks_tutorial(tmp_path):
    def characteristic(u):
        """Of log(S/S₀), by Heston (1993)."""
        drag = 1.5 + 0.7 * 0.3j * u
        root = np.sqrt(drag**2 + 0.09 * (1j * u + u * u))
        ratio, decay = (drag - root) / (drag + root), np.exp(-root)
        mean = 1.5 * 0.04 * (drag - root - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        return np.exp(0.05j * u + (mean + 0.04 * (drag - root) * (1 - decay) / (1 - ratio * decay)) / 0.09)

    def exercised(shift):
        inversion = integrate.quad(lambda u: (characteristic(u - shift) / characteristic(-shift)).imag / u, 0, 200)
        return 0.5 + inversion[0] / math.pi

    delta, by_strike = exercised(1j), -math.exp(-0.05) * exercised(0j)
    result = run_python_of(TUTORIALS / "greeks.md", tmp_path)["result"]
    assert_agrees(result, 100 * (delta + by_strike), precision=0.011)
    for found, exact in ((result.derivatives["spot"], delta), (result.derivatives["strike"], by_strike)):
        assert abs(found.estimate - exact) < 4 * found.standard_error < 0.011 * abs(exact)


def test_the_hierarchical_tutorial(tmp_path):
    tutorial = run_python_of(TUTORIALS / "hierarchical.md", tmp_path)
    # Given the mean and the spread, each clinic is an integral in one dimension.
    means, spreads, offsets = np.linspace(-2, 4, 61), np.linspace(0, 5, 101), np.linspace(-25, 25, 501)
    gaps = tutorial["effects"][:, None, None] - spreads[:, None] * offsets
    priors = stats.norm.logpdf(means, 0, 5)[:, None] + stats.halfnorm.logpdf(spreads, scale=2)
    for name, law in (("normal", stats.norm()), ("heavy tails", stats.t(3))):
        masses = law.pdf(offsets) * 0.1 / math.sqrt(2 * math.pi)
        logs = np.array([np.log(np.exp(-((gaps - mean) ** 2) / 2) @ masses).sum(axis=0) for mean in means])
        exact = special.logsumexp(logs + priors) + math.log(0.1 * 0.05)
        result = tutorial["results"][name]
        assert not result.warnings
        assert abs(result.log_estimate - exact) < 4 * result.relative_error + 1e-3 < 0.1
