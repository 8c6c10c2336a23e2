"""More modes than any search could list, and tails that no Gaussian reaches."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from integray.methods.algorithms.auto.recipe import AUTO
from support import solve, solve_by
from support.results import assert_right

CONFIDENCE = 1 - 1e-4
WELL = integrate.quad(lambda y: math.exp(-(y**4) + 6 * y**2 + y / 2), -6, 6, epsabs=0, epsrel=1e-13)[0]


def turned(formula, size):
    return {
        "log_integrand": f"y = R @ x; {formula}",
        "variables": {"x": {"bounds": ["-inf", "inf"], "size": size}},
        "parameters": {"R": stats.ortho_group.rvs(size, random_state=size).tolist()},
        "method": "auto",
        "confidence": CONFIDENCE,
    }


ASKEW_WELLS = turned("sum(-y**4 + 6*y**2 + y/2)", 8)


def test_wells_that_lie_askew_are_traced():
    result = solve(ASKEW_WELLS, evaluations=2**18)
    assert result.diagnostics["chosen"].startswith("traced")
    assert_right(result, WELL**8, within=1e-5)


def test_the_intervals_of_a_traced_product_cover():
    """Of 30 runs, an honest 90% interval misses more than 9 with a chance of 5e-4, and a halved one mostly does."""
    runs = [solve(ASKEW_WELLS, evaluations=2**17, seed=seed, confidence=0.9) for seed in range(30)]
    assert sum(not run.interval[0] <= WELL**8 <= run.interval[1] for run in runs) <= 9


@pytest.mark.slow
def test_a_pilot_that_finds_far_more_mass_than_exploration_did_wins():
    """The search ends on a low well of Rastrigin's function, so Gaussians at the known modes seem to miss nothing."""
    job = {
        "log_integrand": "-sum(x**2 - 10*cos(2*pi*x) + 10)",
        "variables": {"x": {"bounds": [-5.12, 5.12], "size": 10}},
    }
    factor = integrate.quad(
        lambda x: math.exp(10 * math.cos(2 * math.pi * x) - 10 - x * x), -5.12, 5.12, points=range(-5, 6), limit=500
    )[0]
    assert_right(solve(job, method="auto", evaluations=2**18, confidence=CONFIDENCE), factor**10, within=1e-3)


def test_a_heavy_tailed_ellipse_is_traced():
    result = solve(turned("-(4 + 20)/2*log1p(sum(((y - 3)/2)**2)/4)", 20), evaluations=2**17)
    exact = np.exp(special.gammaln(2) - special.gammaln(12)) * (4 * math.pi) ** 10 * 2**20
    assert result.diagnostics["chosen"].startswith("traced")
    assert_right(result, exact, within=1e-3)


@pytest.mark.slow
def test_steps_between_modes_are_repeated_in_any_direction():
    """Coupled wells are no product. These stand for them, with tracing taken away."""
    recipe = AUTO.without("traced")
    job = turned("sum(-y[:5]**4 + 6*y[:5]**2 + y[:5]/2) + sum(norm_logpdf(y[5:]))", 8)
    cut_short = solve_by(recipe, job, evaluations=2**18)
    assert cut_short.warnings or cut_short.interval[0] <= WELL**5 <= cut_short.interval[1]
    result = solve_by(recipe, job, evaluations=2**20)
    assert result.diagnostics["peaks_found"] == 2**5
    assert_right(result, WELL**5, within=0.01)
