import math

import numpy as np
import pytest
from scipy import stats

import integray
from integray.api_schemas.results import Result, ResultWarning


def evidence(logarithm, error, seed, **fields):
    unknown = dict.fromkeys(["estimate", "variance", "standard_error"]) | {"interval": (None, None), "replicates": []}
    run = {"confidence": 0.95, "evaluations": 1, "seconds": 1, "method": "plain", "seed": seed}
    return Result(log_estimate=logarithm, relative_error=error, **unknown, **run, **fields)


def test_two_models_have_the_figures_of_the_textbook():
    found = integray.bayes_factors({"a": evidence(-5000, 0.03, 1), "b": evidence(-5000 + math.log(3), 0.04, 2)})
    assert found.against == "b"
    a = found["a"]
    assert (a.bayes_factor.estimate, a.bayes_factor.standard_error) == pytest.approx((1 / 3, 0.05 / 3))
    assert (a.probability.estimate, a.probability.standard_error) == pytest.approx((1 / 4, 0.05 * 3 / 16))
    assert found["b"].log_bayes_factor.standard_error == 0
    assert "0.333 ± 0.017" in str(found)
    assert "0.7500 ± 0.0094" in found._repr_html_()
    assert found.to_pandas().loc["a", "probability"] == pytest.approx(1 / 4)


def test_priors_and_the_reference_can_be_chosen_and_one_seed_bounds_the_error():
    results = [evidence(0, 0.03, 1), evidence(math.log(3), 0.04, 1)]
    found = integray.bayes_factors(results, priors=[0.75, 0.25], against="model 1")
    assert [row.probability.estimate for row in found.rows] == pytest.approx([0.5, 0.5])
    assert found["model 2"].bayes_factor.estimate == pytest.approx(3)
    assert found["model 2"].log_bayes_factor.standard_error == pytest.approx(0.07)


def test_factors_beyond_double_precision_are_shown():
    found = integray.bayes_factors(
        [evidence(0, 0.01, 1), evidence(1000 * math.log(10) + math.log(2), 0, 2)], against="model 1"
    )
    assert found["model 2"].bayes_factor.estimate is None
    assert "(2.000 ± 0.020)e1000  1 - (5.000 ± 0.050)e-1001" in str(found)


def test_a_doubted_evidence_takes_the_error_bar_from_all_that_rests_on_it():
    doubted = evidence(-1, 1e-6, 3, warnings=[ResultWarning(code="heavy_tail", message="A few points dominate.")])
    found = integray.bayes_factors({"a": evidence(0, 0.1, 1), "b": evidence(-2, 0.1, 2), "c": doubted})
    assert [row.bayes_factor.standard_error is None for row in found.rows] == [False, False, True]
    assert [row.probability.interval for row in found.rows] == [(None, None)] * 3
    assert "about 0.368" in str(found)
    assert "Warning (heavy_tail) in c" in str(found)


def test_intervals_cover_the_exact_probabilities():
    """The evidence of one datum at 1, under a normal prior of this scale, is a normal density."""
    scales, runs = [0.5, 2, 8], 200
    exact = stats.norm.pdf(1, scale=np.hypot(1, scales))
    held = np.zeros(3)
    for run in range(runs):
        results = [
            integray.integrate(
                log_integrand="-(1 - x)**2/2",
                variables={"x": {"distribution": "norm", "scale": scale}},
                method="plain",
                evaluations=1000,
                rng=3 * run + index,
            )
            for index, scale in enumerate(scales)
        ]
        low, high = np.transpose([row.probability.interval for row in integray.bayes_factors(results).rows])
        held += (low < exact / exact.sum()) & (exact / exact.sum() < high)
    assert (abs(held / runs - 0.95) < 3 * math.sqrt(0.95 * 0.05 / runs)).all()


@pytest.mark.parametrize(
    ("results", "keywords", "words"),
    [
        ([evidence(0, 0.1, 1)], {}, "at least two"),
        ([evidence(0, 0.1, 1), evidence(None, None, 2)], {}, "model 2 is not positive"),
        ([evidence(0, 0.1, 1), -3.2], {}, "model 2 is a float"),
        ([evidence(0, 0.1, 1)] * 2, {"priors": [1, 0]}, "a positive number for each"),
        ([evidence(0, 0.1, 1)] * 2, {"priors": {"a": 1, "b": 1}}, "each of model 1, model 2"),
        ([evidence(0, 0.1, 1)] * 2, {"against": "a"}, "no model 'a'"),
    ],
)
def test_bad_input_is_refused(results, keywords, words):
    with pytest.raises((ValueError, TypeError), match=words):
        integray.bayes_factors(results, **keywords)
