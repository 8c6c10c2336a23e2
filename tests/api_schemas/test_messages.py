import pytest

from integray.api_schemas.errors import InvalidJob, validated
from integray.api_schemas.job import Job


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exact": "abc"}, "/exact: Give a number, not 'abc'."),
        ({"confidence": 95}, "/confidence: Give a number less than 1, not 95."),
        ({"evaluations": 1}, "/evaluations: Give at least 2, not 1."),
        ({"replicates": 1.5}, "/replicates: Give a whole number, not 1.5."),
        ({"variables": {"x": {"ranges": [[0, 1, 2]]}}}, "/ranges/0: Give a pair, as in [0, 1], not [0, 1, 2]."),
        ({"variables": {"x": {"ranges": [[0]]}}}, "Give a pair, as in [0, 1]."),
        ({"distribution": {"quantiles": 0.5}}, "/quantiles: Give a list in brackets, as in [1, 2], not 0.5."),
        ({"parameters": {"a": "1, 2"}}, "Write a list in brackets"),
        ({"parameters": {"a": "pi/2"}}, "Arithmetic belongs in the formula"),
        ({"hints": [{}] * 101}, "/hints: Give a list of at most 100, not [{}, {}, {}, {}, {}, {}, ...]."),
    ],
)
def test_a_refusal_says_what_to_give(change, message):
    with pytest.raises(InvalidJob) as refusal:
        validated(Job, {"integrand": "x", "variables": {"x": [0, 1]}} | change)
    assert message in str(refusal.value)
