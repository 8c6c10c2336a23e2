"""Linear bounds, payoffs and paths under normal variables get the specialists' digits, with no recipe given."""

import math

import numpy as np
import pytest
from scipy import special

import integray
from integray.methods.proposals.polytope import Polytope
from integray.workers import tasks
from support import normals, solve
from support.intervals import FALSE_ALARM
from support.results import assert_right
from support.shuffled import drive

phi = special.ndtr
HALVES = {"x": {"distribution": "multivariate_normal", "cov": ((np.eye(4) + 1) / 2).tolist()}}
PATH = "G = 100*exp(mean(cumsum(0.3*z/4)));"
DEVIATION = 0.3 * math.sqrt(17 * 33 / 6) / 16


def auto(job, **changes):
    return solve({"method": "auto", "evaluations": 2**16, "confidence": 1 - FALSE_ALARM} | job | changes)


def digital(strike):
    return phi(math.log(100 / strike) / DEVIATION)


def call(strike):
    forward = 100 * math.exp(DEVIATION**2 / 2)
    return forward * phi(math.log(100 / strike) / DEVIATION + DEVIATION) - strike * digital(strike)


@pytest.mark.parametrize(
    "spelling",
    [
        {"event": "max(x) < 0"},
        {"event": "not any(x >= 0)"},
        {"event": "x[0] < 0 and 0 > 2*x[1] and all(exp(x[2:]) < 1)"},
        {"limit_state": "max(x)"},
        {"integrand": "prod(x < 0)"},
        {"integrand": "where(min(-x) > 0, 1, 0)"},
    ],
    ids=lambda spelling: next(iter(spelling.values())),
)
def test_an_orthant_is_conditioned_on_however_it_is_spelled(spelling):
    """With correlations of 1/2, it is the chance that one of five independent normals is the largest."""
    result = auto(spelling, variables=HALVES)
    assert result.diagnostics["chosen"].startswith("conditioning")
    assert_right(result, 1 / 5, within=2e-5)


@pytest.mark.parametrize(
    ("event", "variables", "exact"),
    [
        ("all(z**2 < 4)", normals(3), (1 - 2 * phi(-2)) ** 3),
        ("7 < z[0] + z[1] < 8", normals(3), phi(-7 / 2**0.5) - phi(-8 / 2**0.5)),
        ("max(abs(z)) > 6", normals(3), -math.expm1(3 * math.log1p(-2 * phi(-6)))),
        ("20*z[0] < z[1]", {"z": {"distribution": "lognorm", "s": 0.5, "size": 2}}, phi(-math.log(20) * 2**0.5)),
    ],
)
def test_bounds_that_leave_nothing_to_sample_are_exact(event, variables, exact):
    assert_right(auto({"event": event, "variables": variables}), exact, within=1e-10)


def test_the_digits_that_a_thin_slab_loses_are_in_the_error_bar():
    result = auto({"event": "abs(z[0] - z[1]) < 1e-9", "variables": normals(2)})
    assert_right(result, 1e-9 / math.sqrt(math.pi), within=1e-5)


def test_nearly_parallel_bounds_are_not_taken_for_smooth():
    job = {"event": "z[0] > 1 and z[0] + 1e-7*z[1] < 1.5", "variables": normals(2)}
    assert_right(auto(job, evaluations=5000, seed=3), phi(-1) - phi(-1.5))


def test_more_bounds_than_dimensions():
    wedge = {"event": "z[0] > 0 and z[1] > 0 and z[0] > z[1]", "variables": normals(2)}
    assert_right(auto(wedge), 1 / 8, within=1e-4)


@pytest.mark.parametrize(
    ("event", "exact"),
    [
        ("where(z[1] > 3.5, 9, z[0]) > 3", phi(-3) + phi(3) * phi(-3.5)),
        ("z[0] - 3 + 4*min(z[0] - 3, 0) > 0", phi(-3)),
    ],
)
def test_a_margin_that_is_only_partly_linear_does_not_pass_for_a_plane(event, exact):
    assert_right(auto({"event": event, "variables": normals(2)}), exact)


def test_the_minimax_tilt_keeps_the_weights_even_far_in_the_tail():
    factor = np.linalg.cholesky((np.eye(10) + 1) / 2)
    polytope = Polytope.of(factor, np.full(10, 6.0))
    scores, log_weights = polytope.draw(np.random.default_rng(0).random((10, 4000)))
    assert (factor @ scores > 6).all()
    assert log_weights.max() <= polytope.log_mass + 1e-6
    assert np.exp(log_weights - polytope.log_mass).mean() > 0.5


@pytest.mark.parametrize(
    ("payoff", "exact"),
    [
        ("max(G - 100, 0)", call(100)),
        ("where(G > 190, G - 190, 0)", call(190)),
        ("clip(G - 90, 0, 30)", call(90) - call(120)),
        ("G*(G > 110)", call(110) + 110 * digital(110)),
    ],
)
def test_a_payoff_is_integrated_across_its_kinks_and_jumps(payoff, exact):
    result = auto({"integrand": PATH + payoff, "variables": normals(16)}, evaluations=2**17)
    assert_right(result, exact, within=1e-7)
    assert result.evaluations <= 2**17


def test_every_call_of_a_preintegrated_python_function_is_counted():
    calls = []

    def limit_state(z):
        calls.append(z[0].size)
        return 3 - z[0] + 0.05 * z[1] ** 2

    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    options = {"evaluations": 2**17, "rng": 1, "confidence": 1 - FALSE_ALARM}
    result = integray.probability(limit_state=limit_state, variables=normals(2), **options)
    assert result.diagnostics["chosen"].startswith("preintegration")
    assert_right(result, weights @ phi(-3 - 0.05 * nodes**2) / weights.sum(), within=2e-4)
    assert result.evaluations <= 2**17
    assert 0 <= sum(calls) - result.evaluations < 100  # the trial of the function's calling convention


def test_a_smooth_function_of_a_path_is_turned_to_all_its_leading_directions():
    """The mean of Brownian motion's square has no mean gradient, so no single direction serves it."""
    job = {"integrand": "mean(cumsum(z)**2)", "variables": normals(40), "evaluations": 2**17}
    result = auto(job)
    assert result.diagnostics["chosen"].startswith("principal axes")
    assert_right(result, 41 / 2, within=auto(job, method="sobol").relative_error / 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        {"integrand": "max(mean(exp(cumsum(z)/9)) - 1, 0)", "variables": normals(8)},
        {"event": "max(x) < 0", "variables": HALVES},
    ],
    ids=["preintegration", "conditioning"],
)
def test_same_bits_after_restarts_with_answers_in_any_order(job, monkeypatch):
    job = job | {"method": "auto", "seed": 1, "evaluations": 2**17}
    undisturbed = drive(job, workers=1, seed=0)
    monkeypatch.setattr(tasks, "TASK_SECONDS", 0.0)
    assert drive(job, workers=5, seed=1, restart_chance=0.2) == undisturbed
