"""The integrals that open the manuals of SciPy and vegas, written as their users write them."""

import functools
import inspect
import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import tplquad

import integray
from integray.api_schemas.job import Job
from support.answers import assert_right, refusal

pytestmark = pytest.mark.filterwarnings("error")
integrate = functools.partial(integray.integrate, evaluations=4096, rng=1)


def test_quad():
    assert_right(integrate(lambda x: x**2, 0, 4), 64 / 3)
    assert_right(integrate(lambda x: np.exp(-x), 0, np.inf), 1)
    assert_right(integrate(lambda x, a: a * x, 0, 1, args=(3,)), 1.5)
    assert_right(integrate(lambda x, a: a * x, 0, 1, args=3), 1.5)
    assert_right(integrate(lambda x, a: a * x, 0, 1, (3,)), 1.5)
    assert_right(integrate(lambda x: 1 if x <= 0 else 0, -1, 3), 1)
    assert_right(integrate(stats.norm.pdf, -np.inf, 1, args=(1, 2)), 0.5)
    assert_right(integrate(math.cos, (0, 1)), math.sin(1))
    assert_right(integrate("x^2", 3, 0), -9)


def test_a_call_in_scipys_form_unpacks_and_one_by_name_iterates_as_it_did():
    result = integrate(np.sin, 0, np.pi)
    value, error = result
    assert (value, error) == (result.estimate, result.standard_error) == (result[0], result[1])
    assert dict(integrate(np.sin, {"x": (0, 1)}))["method"] == "auto"


def test_dblquad_by_name_whatever_the_order_of_the_arguments():
    assert_right(integrate(lambda y, x: x * y**2, {"x": (0, 2), "y": (0, 1)}), 2 / 3)
    assert_right(integrate(lambda y, x: 1, {"x": (0, np.pi / 4), "y": (np.sin, np.cos)}), math.sqrt(2) - 1)
    wedge = {"y": (lambda x: x, lambda x: 2 - x), "x": (0, 1)}
    assert_right(integrate(lambda y, x, a: a * x * y, wedge, args=(3,)), 1)
    plane = {"x": (-np.inf, np.inf), "y": (lambda x: -np.inf, lambda x: np.inf)}
    assert_right(integrate(lambda x, y: np.exp(-(x**2) - y**2), plane), math.pi)
    disc = {"x": (-1, 1), "y": (lambda t: -math.sqrt(1 - t * t), lambda t: math.sqrt(1 - t * t))}
    assert_right(integrate(lambda y, x: 1, disc), math.pi)


def test_dblquads_own_form_is_answered_with_a_call_that_works():
    def f(y, x):
        return x * y**2

    call = refusal(integrate, f, 0, 2, 0, 1).partition("Their call is ")[2].removesuffix(".")
    assert call == 'integrate(f, {"x": (0, 2), "y": (0, 1)})'
    assert_right(eval(call, {"integrate": integrate, "f": f}), 2 / 3)


def test_a_bound_whose_names_go_against_tplquads_order_is_refused_where_that_matters():
    def f(z, y, x):
        return z

    def top(y, x):
        return y + 2 * x

    box = {"x": (0, 1), "y": (0, 2)}
    assert "in the order x, y" in refusal(integrate, f, box | {"z": (0, top)})
    assert_right(integrate(f, box | {"z": (0, lambda *, y, x: y + 2 * x)}), 14 / 3)
    assert_right(integrate(f, box | {"z": (0, lambda y, x: y + x)}), 8 / 3)
    call = refusal(integrate, f, 0, 1, 0, 2, 0, top).partition("Their call is ")[2].removesuffix(".")
    assert_right(eval(call, {"integrate": integrate, "f": f, "top": top}), tplquad(f, 0, 1, 0, 2, 0, top)[0])


def test_nquad():
    def stepped(x0, x1, x2, x3):
        return x0**2 + x1 * x2 - x3**3 + np.sin(x0) + (1 if x0 - 0.2 * x3 - 0.5 - 0.25 * x1 > 0 else 0)

    ranges = [[0, 1], [-1, 1], [0.13, 0.8], [-0.15, 1]]
    assert_right(integrate(stepped, ranges, evaluations=16384), 1.5267454070738633)
    assert_right(integrate(lambda x, t, a: x * np.exp(-a * t), [(0, 1), (0, np.inf)], args=(2.0,)), 0.25)
    assert_right(integrate(lambda *x: x[0] * x[1] ** 2, [(0, 2), (0, 1)]), 2 / 3)


def test_nquads_ranges_may_be_functions_of_the_later_variables_and_the_args():
    ranges = [lambda b, c, scale: (0, scale * b * c), lambda c, scale: (0, c), lambda scale: (0, scale)]
    assert_right(integrate(lambda x, y, z, scale: np.ones_like(x), ranges, args=(2,)), 4)
    assert_right(integrate(lambda x, y: x * y**2, [(0, lambda y: y), (0, 1)]), 1 / 10)
    assert_right(integrate(lambda x, y: x * y**2, [(0, 1), (0, lambda x: x)]), 1 / 15)


def test_a_function_without_names_keeps_its_order_when_the_bounds_need_another():
    assert_right(integrate(lambda *v: v[0] * v[1] ** 2, {"x": (0, lambda y: y), "y": (0, 1)}), 1 / 10)


def test_qmc_quad():
    def density(x):
        return stats.multivariate_normal.pdf(x.T, np.zeros(8), np.eye(8))

    result = integrate(density, np.repeat(0, 8), np.repeat(1, 8))
    assert_right(result, (special.ndtr(1) - 0.5) ** 8)
    assert result.diagnostics["vectorized"] is True


def test_the_vegas_tutorial():
    def peak(x):
        squared = 0
        for d in range(4):
            squared += (x[d] - 0.5) ** 2
        return math.exp(-100 * squared) * (100 / math.pi) ** 2

    for trace, budget in ((True, 2**20), (False, 2**16)):
        result = integray.integrate(peak, [[-1, 1], [0, 1], [0, 1], [0, 1]], rng=1, trace=trace)
        assert_right(result, math.erf(5) ** 3 * (1 + math.erf(5)) / 2, within=1e-3)
        assert result.request["evaluations"] == budget
        assert ("point by point" in str(result)) != trace


@pytest.mark.parametrize(
    ("arguments", "keywords", "mend"),
    [
        ((np.sin, 0, 1), {"epsrel": 1e-6}, "rtol=1e-06"),
        ((np.sin, 0, 1), {"neval": 1000}, "evaluations=1000"),
        ((np.sin,), {"a": 0, "b": 1}, "integrate(f, 0, 1)"),
        ((np.sin, 0, 1), {"weight": "cos"}, "np.cos(wvar * x)"),
        ((np.sin, 0), {}, "integrate(f, 0, 1)"),
        ((lambda x, a: x, 0, 1), {}, "integrate(f, [(0, 1)], args=(a,))"),
        ((lambda x, y: x, (0, 1), (2, 3)), {}, "integrate(f, [(0, 1), (2, 3)])"),
        ((lambda x, s=1: x, [(0, 1), (2, 3)]), {}, '{"x": {"ranges": [(0, 1), (2, 3)]}}'),
        ((lambda x: x, {"x": [(0, 1)] * 3}), {}, '{"ranges": [[0, 1], [0, 1], [0, 1]]}'),
        ((lambda x, y: x, {"x": (0, lambda y: y), "y": (0, lambda x: x)}), {}, "depend on one another"),
        ((lambda x, y: x, {"x": (0, 1), "y": lambda x: x}), {}, "returns (low, high)"),
        ((lambda x, m: x, {"x": (0, 1)}), {"parameters": {"m": object()}}, "args=(m,)"),
        ((lambda x: x, {"x": stats.gamma}), {}, "stats.gamma(a)"),
        (("a*x", 0, 1), {"args": (2,)}, "parameters="),
        ((np.sin, 0, 1), {"rtol": 1e-3, "tolerance": 1e-3}, "not both"),
    ],
)
def test_a_call_that_cannot_be_honoured_shows_one_that_can(arguments, keywords, mend):
    assert mend in refusal(integrate, *arguments, **keywords)


def test_tolerances_and_generators():
    def request(**keywords):
        return integray.integrate("x", 0, 1, method="sobol", evaluations=4096, **keywords).request

    assert request(rtol=0.1, atol=0.2)["tolerance"] == {"relative": 0.1, "absolute": 0.2}
    assert request(tolerance=0.1)["tolerance"] == {"relative": 0.1, "absolute": 0}
    for make in (np.random.default_rng, np.random.RandomState):
        rng = make(5)
        first, second = request(rng=rng)["seed"], request(rng=rng)["seed"]
        assert first == request(rng=make(5))["seed"] != second


def test_every_field_of_a_job_shows_in_the_signatures():
    assert set(Job.model_fields) <= set(inspect.signature(integray.integrate).parameters)
    for call in (integray.integrate, integray.expectation, integray.probability, integray.evidence, integray.compare):
        parameters = inspect.signature(call).parameters
        assert {"rtol", "rng", "evaluations", "args"} <= set(parameters)
        assert all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values())
