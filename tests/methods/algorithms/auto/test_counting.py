"""The counted run of a Python function, of which no formula tells where it steps or how slow it is."""

import math

import pytest

import integray
from support.answers import assert_right

CUBE = {"x": {"bounds": [0, 1], "size": 5}}
WIDE = {"x": {"bounds": [0, 1], "size": 40}}


@pytest.mark.slow
def test_point_sets_do_not_agree_by_luck_on_a_step_in_a_slope():
    def sloped(x):
        return x[..., 0] + x[..., 1] + (x[..., 0] < 0.3)

    for seed in range(20):
        result = integray.integrate(sloped, variables=CUBE, trace=False, evaluations=2**14, seed=seed)
        assert abs(result.estimate - 1.3) < 3 * (result.interval[1] - result.estimate)


@pytest.mark.slow
def test_a_function_of_one_point_is_counted_in_stages_that_can_be_watched():
    options = {"vectorized": False, "trace": False, "evaluations": 2**16, "seed": 1}
    result = integray.integrate(lambda x: abs(x[0] - x[1]), variables=CUBE, **options)
    assert_right(result, 1 / 3)
    assert sum(stage.weight > 0 for stage in result.stages()) >= 3


@pytest.mark.slow
def test_a_function_of_one_point_is_not_cut_short_to_spare_a_surrogates_arithmetic():
    options = {"vectorized": False, "trace": False, "evaluations": 2**16, "seed": 1}
    result = integray.integrate(lambda x: math.cos(x.sum()) + 1 / (1 + x.sum()), variables=CUBE, **options)
    assert result.diagnostics["chosen"].startswith("tensor train")
    assert result.evaluations > 0.9 * 2**16  # ten or more equal sets fill all but a tenth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "exact"),
    [
        (
            {"integrand": lambda x: 1 + x[..., 39] * (x[..., 39] < 0.4064), "trace": False, "evaluations": 2**14},
            1 + 0.4064**2 / 2,
        ),
        ({"integrand": "x[0] + exp(x[39] < 0.4064)"}, 1.0936 + 0.4064 * math.e),
        ({"integrand": "x[0] + k", "variables": WIDE | {"k": {"distribution": "bernoulli", "p": 0.4064}}}, 0.9064),
    ],
)
def test_nor_on_a_step_across_a_late_axis_however_it_is_written(job, exact):
    """Each set errs by one coin, whose chance is the same in all unless they are dithered."""
    options = {"variables": WIDE, "evaluations": 2**13} | job
    results = [integray.integrate(**options, seed=seed) for seed in range(8)]
    assert all(abs(own.estimate - exact) < 3 * (own.interval[1] - own.estimate) for own in results)
