"""Each warning fires when it should, and not otherwise."""

import itertools

import numpy as np
import pytest

from integray.methods.algorithms import build_method
from integray.methods.diagnostics.audit import audit_agreement, audit_training
from integray.methods.estimation.estimate import Estimate
from integray.workers.local import run_locally
from support import problem_of, solve
from support.intervals import codes, over_seeds

UNIT = {"variables": {"x": [0, 1]}, "evaluations": 2**14}
NORMAL = UNIT | {"variables": {"z": {"distribution": "norm"}}}
TROUBLED = {
    "a peak that is missed": (UNIT | {"integrand": "exp(-1e18*(x - 0.3)**2)"}, "no_signal"),
    "an event that is missed": (NORMAL | {"event": "z > 7"}, "no_signal"),
    "a divergent integral": (UNIT | {"integrand": "1/x"}, "heavy_tail"),
    "a mean that does not exist": (
        UNIT | {"integrand": "c", "variables": {"c": {"distribution": "cauchy"}}},
        "heavy_tail",
    ),
    "a peak that few points hit": (UNIT | {"integrand": "exp(-1e7*(x - 0.3)**2)"}, "low_ess"),
    "an event that few points hit": (NORMAL | {"event": "z > 3.3"}, "low_ess"),
    "mass where the variable rounds onto its end": (
        UNIT | {"log_integrand": "-log(x - 1e13)/2", "variables": {"x": [1e13, 1e13 + 1]}},
        "not_converged",
    ),
}
SOUND = {
    "smooth": UNIT | {"integrand": "exp(x)"},
    "constant": UNIT | {"integrand": "3"},
    "cancelling": UNIT | {"integrand": "sin(20*pi*x)"},
    "a step between plateaus": UNIT | {"integrand": "1 + 1000*(x < 0.01)"},
    "a mild singularity": UNIT | {"integrand": "x**-0.3 + log(x)"},
    "lognormal": NORMAL | {"integrand": "exp(z)"},
    "a common event": NORMAL | {"event": "z > 2"},
    "a certain event": NORMAL | {"event": "z > -50"},
    "replicates": UNIT | {"integrand": "exp(x)", "evaluations": 512, "replicates": 4},
}
methods = pytest.mark.parametrize("method", ["plain", "sobol"])


@methods
@pytest.mark.parametrize("name", TROUBLED)
def test_trouble_warns(name, method):
    job, code = TROUBLED[name]
    assert all(code in codes(result) for result in over_seeds(job, 5, method=method))


@methods
@pytest.mark.parametrize("name", SOUND)
def test_sound_jobs_do_not(name, method):
    assert [result.warnings for result in over_seeds(SOUND[name], 10, method=method)] == [[]] * 10


def test_replicates_are_judged_on_their_points_together():
    """Each sees the event about 20 times, which alone is too few."""
    job = UNIT | {"event": "x < 0.01", "evaluations": 2000}
    assert codes(solve(job)) == {"low_ess"}
    assert not solve(job, replicates=10).warnings


@methods
def test_replicates_of_a_function_that_drifts_disagree(method):
    problem, calls = problem_of(UNIT | {"integrand": "x", "method": method, "replicates": 4}), itertools.count()
    steady = problem.integrand.rows
    problem.integrand.rows = lambda *arguments: steady(*arguments) + 0.01 * next(calls)
    assert codes(run_locally(build_method(problem)).result) == {"stages_disagree"}


def estimates(*means, error=1.0):
    return [Estimate(np.array([mean]), np.array([[error**2]]), np.zeros(1), 1000) for mean in means]


def test_estimates_disagree_only_beyond_their_error_bars():
    assert not audit_agreement(estimates(100, 101, 98.5, 102), "stages").warnings
    assert codes(audit_agreement(estimates(100, 101, 98.5, 108), "stages")) == {"stages_disagree"}


def test_a_training_stage_may_see_less_mass_but_not_more():
    (final,) = estimates(100)
    assert not audit_training(estimates(10, 104), final).warnings
    assert codes(audit_training(estimates(10, 120), final)) == {"stages_disagree"}


@pytest.mark.parametrize(("integrand", "bounds"), [("1/(x - 0.3)", [0, 1]), ("sin(x)/x", [0, "inf"])])
def test_a_principal_value_and_an_oscillating_tail_are_named(integrand, bounds):
    result = solve({"integrand": integrand, "variables": {"x": bounds}}, method="auto", evaluations=2**15)
    assert any("principal value" in warning.message for warning in result.warnings)
