"""The surrogate, alone and as `auto`'s choice. benchmarks/reliability.py measures it at full size."""

import math

import numpy as np
import pytest
from scipy import special, stats

import integray
from integray.methods.algorithms import build_method
from integray.methods.algorithms.auto.small_budget import SmallBudget
from integray.methods.algorithms.surrogate.correction import Correction, Draw
from integray.methods.algorithms.surrogate.population import Population
from integray.methods.estimation.estimate import Estimate
from integray.methods.surrogates.emulator import Emulator
from support import normals, problem_of, solve, solve_with_stages
from support.intervals import MOST_STANDARD_ERRORS, assert_near, codes, over_seeds

pytestmark = pytest.mark.slow
QUICK = {"name": "surrogate", "batch": 20, "surrogate_evaluations": 2**16}


@pytest.mark.parametrize(
    ("limit_state", "variables", "exact"),
    [
        (
            "min(3.5 - abs(z[0]), 3.6 - abs(z[1]))",
            normals(2),
            1 - special.erf(3.5 / 2**0.5) * special.erf(3.6 / 2**0.5),
        ),
        ("6 - sum(z)/sqrt(20)", normals(20), special.ndtr(-6)),
        ("12 - sum(x)", {"x": {"distribution": "expon", "size": 4}}, stats.gamma.sf(12, 4)),
    ],
    ids=["four regions with kinks", "one in a billion", "linear in the values"],
)
def test_a_hundred_and_fifty_calls_give_one_per_cent(limit_state, variables, exact):
    result, rows = solve_with_stages(
        {"limit_state": limit_state, "variables": variables}, method=QUICK, evaluations=150
    )
    assert_near(result, exact)
    assert result.relative_error < 0.01 and not result.warnings
    assert [row.weight for row in rows] == [0] * (len(rows) - 1) + [1]
    assert sum(row.evaluations for row in rows) == 150


def test_the_correction_removes_the_bias_of_a_wrong_surrogate(monkeypatch):
    mean, predict = Emulator.mean, Emulator.predict
    monkeypatch.setattr(Emulator, "mean", lambda self, scores: mean(self, scores + 0.3))
    monkeypatch.setattr(Emulator, "predict", lambda self, scores: predict(self, scores + 0.3))
    method = {"name": "surrogate", "training_calls": 16, "surrogate_evaluations": 384}
    results = over_seeds({"limit_state": "1 - z[0]", "variables": normals(2)}, 40, method=method, evaluations=300)
    errors = np.array([result.estimate - special.ndtr(-1) for result in results])
    bias = special.ndtr(-0.7) - special.ndtr(-1)
    assert abs(errors.mean()) < MOST_STANDARD_ERRORS * stats.sem(errors) < bias / 2


@pytest.mark.parametrize("disagreements", [0, 3])
def test_the_bar_allows_for_two_more_disagreements_than_were_seen(disagreements):
    # A tenth of the members are in doubt, and a tenth of those are called. The others are heavy and sure.
    in_doubt = np.arange(1000) < 100
    zeros = np.zeros(1000)
    population = Population(zeros[None], np.where(in_doubt, 1e-5, 1e-3), zeros, zeros, zeros, 0.5 * in_doubt)
    draw = Draw(np.r_[:10, 100:105], np.where(in_doubt, 0.1, 0.005))
    exact_integral = Estimate.without_noise(np.array([0.01]), np.zeros(1))
    correction = Correction.of(exact_integral, population, draw, log_unit=0.0, is_event=True)
    estimate = correction.applied((np.arange(15) < disagreements)[None].astype(float))
    assert estimate.value() == pytest.approx(0.01 + disagreements * 1e-4)
    assert estimate.variance() == pytest.approx((disagreements + 2) * 1e-4**2)


def test_an_event_that_never_happens_is_warned_of():
    result = solve({"limit_state": "1 + z[0]**2", "variables": normals(2)}, method=QUICK, evaluations=50)
    assert "no_signal" in codes(result)


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
def test_a_narrow_likelihood_gives_its_evidence_and_its_posterior():
    def log_likelihood(a, b):
        return stats.norm.logpdf(1, a, 0.05) + stats.norm.logpdf(0.5, b - a, 0.1)

    priors = {"a": stats.norm(0, 2), "b": stats.norm(0, 2)}
    result = integray.evidence(log_likelihood, priors, method=QUICK, evaluations=200, expectations={"a": "a"}, rng=1)
    covariance = np.array([[4 + 0.05**2, -4], [-4, 8 + 0.1**2]])
    assert_near(result, stats.multivariate_normal(cov=covariance).pdf([1, 0.5]))
    assert result.relative_error < 1e-3
    mean = np.array([4, -4]) @ np.linalg.solve(covariance, [1, 0.5])
    assert_near(result.expectations["a"], mean)
    assert_near(result.posterior.coordinates[0].mean, mean)


def test_auto_learns_a_smooth_function_and_hands_several_outputs_on():
    result = integray.integrate(lambda x: np.cos(x.sum(axis=-1)), [(0, 1)] * 3, trace=False, evaluations=64, rng=1)
    assert_near(result, (2 * math.sin(0.5)) ** 3 * math.cos(1.5))
    assert result.diagnostics["chosen"] == "surrogate" and result.standard_error < 1e-3
    several = integray.integrate(lambda x: np.stack([x, x * x], axis=-1), 0, 1, trace=False, evaluations=400, rng=1)
    assert several.evaluations <= 400
    assert_near(several.outputs[1], 1 / 3)


@pytest.mark.parametrize(
    ("job", "is_chosen"),
    [
        ({"limit_state": "3 - z[0]", "evaluations": 500}, True),
        ({"limit_state": "3 - z[0]", "evaluations": 5000}, False),
        ({"limit_state": "3 - z[0]", "evaluations": 500, "variables": normals(300)}, False),
        ({"event": "max(z) > 5", "evaluations": 2000, "variables": normals(40)}, False),
        ({"integrand": "z[0]", "evaluations": 500}, False),
    ],
)
def test_auto_chooses_from_the_job_alone(job, is_chosen):
    method = build_method(problem_of({"variables": normals(2), "method": "auto"} | job))
    assert isinstance(method, SmallBudget) == is_chosen


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"integrand": "[z[0], z[1]]"}, "several or complex outputs"),
        ({"controls": [{"expression": "z[0]", "integral": 0}]}, "controls"),
        ({"evaluations": 20}, "at least 32"),
        ({"method": QUICK | {"training_calls": 100}}, "8 calls after training"),
    ],
)
def test_refusals(job, words):
    with pytest.raises(integray.InvalidJob, match=words):
        solve({"integrand": "z[0]", "variables": normals(2), "method": "surrogate", "evaluations": 100} | job)
