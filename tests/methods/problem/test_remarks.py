"""Bounds that read both ways, volumes that look like probabilities, and advice that can be followed."""

import json
import re

import pytest

from integray.api_schemas.errors import InvalidJob, validated
from integray.api_schemas.job import Job
from integray.methods.problem.remarks import no_finite_estimate
from support import solve

QUICK = {"method": "sobol", "evaluations": 4096}


def product_over(variable, **changes):
    return solve({"integrand": "x[0]*x[1]", "variables": {"x": variable}} | QUICK | changes)


def test_ranges_are_read_coordinate_by_coordinate():
    result = product_over({"ranges": [[0, "a"], [2, 3]]}, parameters={"a": 1})
    assert abs(result.estimate - 1.25) < 5 * result.standard_error < 1e-3
    assert result.warnings == []


@pytest.mark.parametrize("variable", [[[0, 1], [2, 3]], {"bounds": [[0, 1], [2, 3]]}])
def test_two_pairs_are_refused_with_both_spellings(variable):
    with pytest.raises(InvalidJob) as refused:
        product_over(variable)
    assert refused.value.errors[0].pointer == "/variables/x"
    spellings = re.findall(r"\{.*?\}", refused.value.errors[0].detail)
    assert [product_over(json.loads(each)).estimate for each in spellings] == pytest.approx([1.25, 8], rel=1e-3)


@pytest.mark.parametrize("bounds", [[[0, 0], [1, 2]], [[0, 1], [1, 2]], [[1, 0], [2, 3]], [[0, 1, 2], [3, 4, 5]]])
def test_lows_and_highs_that_read_one_way_are_taken(bounds):
    assert product_over(bounds).warnings == []


@pytest.mark.parametrize(
    ("variable", "pointer"),
    [
        ({"ranges": [[0, 1]], "bounds": [0, 1]}, "/variables/x/bounds"),
        ({"ranges": [[0, 1]], "size": 2}, "/variables/x/size"),
        ({"ranges": [[0, 1], [0, [1, 2]]]}, "/variables/x/ranges/1"),
        ({"ranges": [0, 1]}, "/variables/x/ranges/0"),
        ({"range": [[0, 1]]}, "/variables/x/range"),
    ],
)
def test_bad_ranges_are_refused_at_their_place(variable, pointer):
    with pytest.raises(InvalidJob) as refused:
        product_over(variable)
    assert refused.value.errors[0].pointer == pointer


def test_an_event_says_whether_it_gave_a_volume():
    for variable, quantity in [([0, 5], "volume"), ({"distribution": "uniform", "scale": 5}, "probability")]:
        assert solve({"event": "x > 2", "variables": {"x": variable}} | QUICK).diagnostics["quantity"] == quantity


def test_a_failed_method_is_never_told_to_try_itself():
    for method, other in [("auto", "sobol"), ("vegas", "auto")]:
        job = validated(Job, {"integrand": "x", "variables": {"x": [0, 1]}, "method": method})
        advice = no_finite_estimate(job).message.partition(". ")[2]
        assert other in advice and method not in advice
