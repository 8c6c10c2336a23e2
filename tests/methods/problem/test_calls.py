"""Kept calls, and functions that meet errors at some points."""

import time

import numpy as np
import pytest
from scipy import special, stats

import integray
from support.intervals import MOST_STANDARD_ERRORS, assert_near, codes

pytestmark = pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
NORMALS = {"a": stats.norm(), "b": stats.norm()}
FAILS, BREAKS = special.ndtr(-3), special.ndtr(-2)
SMALL_SURROGATE = {"name": "surrogate", "batch": 30, "surrogate_evaluations": 2**15}


def raises(a, b):
    if b < -2:
        raise RuntimeError("diverged")
    return 3 - a


def raises_on_a_batch(a, b):
    if np.any(b < -2):
        raise RuntimeError("diverged")
    return 3 - a


def gives_nan(a, b):
    return np.where(b < -2, np.nan, 3 - a)


def probability(function, rng=1, **options):
    return integray.probability(limit_state=function, variables=NORMALS, rng=rng, **options)


@pytest.mark.parametrize("counted_as", ["failure", "safe"])
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (raises, {"method": "sobol", "evaluations": 8192}),
        (raises_on_a_batch, {"method": "sobol", "evaluations": 8192}),
        (gives_nan, {"evaluations": 2**15}),
        ("3 - a + 0*sqrt(b + 2)", {"evaluations": 2**15}),
        pytest.param(raises, {"method": SMALL_SURROGATE, "evaluations": 200}, marks=pytest.mark.long),
    ],
)
def test_errors_count_as_asked_and_their_probability_is_reported(function, options, counted_as):
    errors = []
    for rng in (1, 2, 3):
        result = probability(function, rng, model_errors=counted_as, **options)
        assert_near(result, FAILS * (1 - BREAKS) + BREAKS * (counted_as == "failure"))
        assert "model_errors" in codes(result)
        found, error = (result.diagnostics[f"model_error_probability{end}"] for end in ("", "_error"))
        assert abs(found - BREAKS) < MOST_STANDARD_ERRORS * error
        errors.append(error)
    assert MOST_STANDARD_ERRORS * np.median(errors) < 2 * BREAKS


@pytest.mark.parametrize("function", [raises, gives_nan])
def test_by_default_the_job_fails_names_the_point_and_keeps_its_calls(function):
    with pytest.raises(integray.JobFailed, match="model_errors") as failure:
        probability(function, evaluations=500)
    headings, *rows = [line.split(",") for line in failure.value.calls.splitlines()]
    assert headings == ["replicate", "a", "b", "value"]
    assert all(float(value) == 3 - float(a) for _, a, _, value in rows[:-1])
    assert f"a = {rows[-1][1]}, b = {rows[-1][2]}" in failure.value.message


@pytest.mark.slow
def test_a_call_that_takes_too_long_is_an_error_whatever_the_function_catches():
    def hangs(a, b):
        while b < -1:
            try:
                time.sleep(60)
            except Exception:
                continue
        return 3 - a

    options = {"method": "sobol", "evaluations": 16, "max_call_seconds": 0.5, "vectorized": False}
    with pytest.raises(integray.JobFailed, match="more than max_call_seconds"):
        probability(hangs, **options)
    calls = probability(hangs, model_errors="safe", **options).to_pandas("calls")
    assert calls["value"].isna().any() and calls["value"].isna().equals(calls["b"] < -1)


def test_a_function_that_never_works_gives_no_probability():
    with pytest.raises(integray.JobFailed, match="error at every point"):
        probability(lambda a, b: a.no_such_name, method="plain", evaluations=50, model_errors="safe")


def test_every_call_is_kept_in_full_precision_and_saved(tmp_path):
    variables = {"value": {"bounds": [0, 1], "size": 2}, "replicate": (0, 2)}
    options = {"method": "vegas", "evaluations": 3000, "replicates": 2, "rng": 1}
    result = integray.integrate("[sum(value), replicate]", variables, keep_calls=True, **options)
    calls = result.to_pandas("calls")
    assert list(calls) == ["replicate_", "value[0]", "value[1]", "replicate", "value[0]_", "value[1]_"]
    assert len(calls) == result.evaluations and set(calls["replicate_"]) == {0, 1}
    assert calls["value[0]_"].equals(calls["value[0]"] + calls["value[1]"])
    result.save(tmp_path / "saved")
    assert integray.load(tmp_path / "saved").calls() == result.calls()
    unkept = integray.integrate("[sum(value), replicate]", variables, **options)
    assert unkept.estimate == result.estimate
    with pytest.raises(LookupError, match="keep_calls"):
        unkept.calls()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"keep_calls": True, "evaluations": 10**7}, "At most 1,000,000 calls"),
        ({"model_errors": "safe"}, "Only an event"),
        ({"max_call_seconds": 1}, "Use max_seconds"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(integray.InvalidJob, match=words):
        integray.integrate("a*b", NORMALS, **options)
