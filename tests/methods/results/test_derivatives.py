"""Derivatives of the answer, by each of their rules."""

import math

import numpy as np
import pytest
from scipy import special, stats

import integray
from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.options import OPTIONS
from support import normals, solve
from support.answers import refusal
from support.intervals import assert_covers, assert_near, over_seeds

Z = {"z": {"distribution": "norm"}}
MARKET = {"parameters": {"S": 100, "s": 0.2, "K": 100}, "variables": Z, "method": "auto", "evaluations": 2**16}
PRICE = "S*exp(-s**2/2 + s*z)"
D1, D2 = 0.1, -0.1
phi, Phi = stats.norm.pdf, special.ndtr
TAIL = {"event": "sum(z) > b", "variables": normals(4), "parameters": {"b": 9}}
CASES = {
    "a call": (
        MARKET | {"integrand": f"max({PRICE} - K, 0)"},
        {"S": Phi(D1), "s": 100 * phi(D1), "K": -Phi(D2)},
        "exact",
    ),
    "a digital": (
        MARKET | {"integrand": f"{PRICE} > K"},
        {"S": phi(D2) / 20, "s": -phi(D2) * D1 / 0.2, "K": -phi(D2) / 20},
        "score function",
    ),
    "a threshold": (TAIL, {"b": -phi(4.5) / 2}, "score function"),
    "a curved boundary": (TAIL | {"event": "sum(z**2) + 1 > b + 1"}, {"b": -stats.chi2.pdf(9, 4)}, "differenced"),
    "a step within a loop": (
        {
            "integrand": "n = 0\nfor k in range(4):\n    n = n + (z[k] > b)\nn",
            "variables": normals(4),
            "parameters": {"b": 1},
        },
        {"b": -4 * phi(1)},
        "differenced",
    ),
    "an exponent that looks whole": (
        {"integrand": "x**a > 0.5", "variables": {"x": [0, 1]}, "parameters": {"a": 2}},
        {"a": 0.5**0.5 * math.log(0.5) / 4},
        "differenced",
    ),
    "a bound": (
        {"integrand": "exp(-a*x)", "variables": {"x": [0, "a"]}, "parameters": {"a": 1}},
        {"a": 3 / math.e - 1},
        "differenced",
    ),
    "a rare event's distribution": (
        {
            "event": "z > 5",
            "variables": {"z": {"distribution": "norm", "loc": "m", "scale": "s"}},
            "parameters": {"m": 0, "s": 1},
        },
        {"m": phi(5), "s": 5 * phi(5)},
        "reweighted",
    ),
    "a count's mean": (
        {"integrand": "k**2", "variables": {"k": {"distribution": "poisson", "mu": "m"}}, "parameters": {"m": 3}},
        {"m": 7},
        "reweighted",
    ),
    "an end of a distribution": (
        {"event": "t > 3", "variables": {"t": {"distribution": "expon", "loc": "m"}}, "parameters": {"m": 1}},
        {"m": math.exp(-2)},
        "differenced",
    ),
    "a parameter far below 1": (
        {"integrand": "x", "variables": {"x": {"distribution": "expon", "scale": "s"}}, "parameters": {"s": 1e-20}},
        {"s": 1},
        "differenced",
    ),
    "a vector": (
        {"integrand": "exp(w @ z)", "variables": normals(2), "parameters": {"w": [0.3, -0.4]}},
        {"w[0]": 0.3 * math.exp(0.125), "w[1]": -0.4 * math.exp(0.125)},
        "exact",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_known_derivatives(name):
    job, exact, rule = CASES[name]
    wanted = list(dict.fromkeys(entry.partition("[")[0] for entry in exact))
    result = solve({"method": "auto", "evaluations": 2**17} | job, derivatives=wanted)
    assert result.warnings == [] and result.expectations is None and result.evaluations <= 2**17
    assert result.diagnostics["derivative_rules"] == dict.fromkeys(exact, rule)
    for entry, value in exact.items():
        assert_near(result.derivatives[entry], value)
        assert result.derivatives[entry].standard_error < (0.15 if rule == "differenced" else 0.02) * abs(value)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a digital", "a step within a loop", "a count's mean", "a bound"])
def test_intervals_cover(name):
    job, exact, _ = CASES[name]
    parameter, value = next(iter(exact.items()))
    results = over_seeds(job | {"method": "sobol", "evaluations": 2**13, "derivatives": [parameter]}, 80)
    assert_covers([result.derivatives[parameter] for result in results], value)


def test_a_barrier_watched_at_every_date():
    """Sparre Andersen's theorem gives the chance of staying above the start, and so the price's slope in a scale."""
    job = {"integrand": "c*(min(S*exp(s*cumsum(z))) > 100)", "variables": normals(8), "method": "sobol"}
    result = solve(job, parameters={"c": 2, "S": 100, "s": 0.1}, derivatives=["c", "s", "S"], evaluations=2**18)
    assert list(result.diagnostics["derivative_rules"].values()) == ["exact", "score function", "score function"]
    assert_near(result.derivatives["c"], special.comb(16, 8) / 4**8)
    assert_near(result.derivatives["s"], 0)
    up, down = (solve(job, parameters={"c": 2, "S": S, "s": 0.1}, evaluations=2**20).estimate for S in (101, 99))
    assert result.derivatives["S"].estimate == pytest.approx((up - down) / 2, rel=0.03)


def test_the_evidence_has_the_derivative_of_its_logarithm_even_where_it_underflows():
    prior = {"z": {"distribution": "norm", "scale": "t"}}
    job = {"log_integrand": "norm_logpdf(3, z, s) - 5000", "variables": prior, "parameters": {"s": 0.5, "t": 2}}
    result = solve(job, method="auto", evaluations=2**16, derivatives=["s", "t"], expectations={"z": "z"})
    slope = (9 / 4.25 - 1) / 4.25
    assert_near(result.log_derivatives["s"], 0.5 * slope)
    assert_near(result.log_derivatives["t"], 2 * slope)
    assert_near(result.expectations["z"], 3 * 4 / 4.25)
    assert result.log_derivatives["t"].standard_error < 1e-3


@pytest.mark.parametrize(("trace", "rule"), [(True, "score function"), (False, "differenced")])
def test_a_function(trace, rule):
    def digital(z, S):
        return 1.0 * (S * np.exp(-0.02 + 0.2 * z) > 100)

    options = {"parameters": {"S": 100}, "derivatives": ["S"], "evaluations": 2**16, "rng": 1, "trace": trace}
    result = integray.expectation(digital, Z, **options)
    assert result.diagnostics["derivative_rules"] == {"S": rule}
    assert_near(result.derivatives["S"], phi(D2) / 20)
    assert result.derivatives["S"].standard_error < 1e-3
    assert "d/dS" in str(result) and list(result.to_pandas().index) == ["S"]


@pytest.mark.parametrize("pace", [300, 1000, 4321, 1e5])
def test_a_black_box_that_swings_quickly_is_not_aliased(pace):
    options = {"parameters": {"a": 1.0}, "derivatives": ["a"], "trace": False, "evaluations": 2**14, "rng": 1}
    result = integray.integrate(lambda x, a: x + 0.01 * np.sin(pace * a), 0, 1, method="sobol", **options)
    assert_near(result.derivatives["a"], 0.01 * pace * math.cos(pace))


def test_a_tolerance_holds_for_them():
    job, exact, _ = CASES["a step within a loop"]
    result = solve(job, method="sobol", derivatives=["b"], tolerance={"relative": 0.003})
    assert np.ptp(result.derivatives["b"].interval) / 2 <= 0.003 * 1.01 * abs(exact["b"])


@pytest.mark.slow
@pytest.mark.parametrize("method", [name for name, kind in OPTIONS.items() if getattr(kind, "integrates", True)])
def test_every_method_gives_them_or_refuses(method):
    job = {"integrand": "exp(-a*sum(x**2))", "variables": {"x": {"bounds": [0, "b"], "size": 2}}, "method": method}
    job |= {"parameters": {"a": 1, "b": 1}, "derivatives": ["a", "b"], "evaluations": 2**17}
    try:
        result = solve(job)
    except InvalidJob as refused:
        assert refused.errors[0].pointer.startswith("/method")
        return
    one = math.sqrt(math.pi) / 2 * math.erf(1)
    assert_near(result.derivatives["a"], one * (1 / math.e - one))
    assert_near(result.derivatives["b"], 2 * one / math.e)


def test_bad_requests():
    def refused(integrand, variables=Z, **fields):
        return refusal(integray.integrate, integrand, variables, **{"parameters": {"sigma": 1}} | fields)

    assert "Did you mean 'sigma'" in refused("z", derivatives=["sigam"])
    assert "named twice" in refused("z", derivatives=["sigma", "sigma"])
    assert "the limit is 60" in refused("z", parameters={"w": [1] * 61}, derivatives=["w"])
    assert "Write that as a formula" in refused("x", {"x": (0, lambda sigma: sigma)}, derivatives=["sigma"])
    counts = {"k": {"distribution": "binom", "n": "sigma", "p": 0.5}}
    with pytest.raises((integray.InvalidJob, integray.JobFailed), match="as at the end of its range or for a count"):
        integray.integrate("k", counts, parameters={"sigma": 4}, derivatives=["sigma"])


@pytest.mark.parametrize("seed", [1, 2])
def test_kinks_of_the_answer_within_the_differences_are_in_the_error_bar(seed):
    """The answer is 3 − 6/a from 3 to 4. Its kinks at those ends cancel in the fifth difference."""
    job = {"integrand": "floor(a*x)", "variables": {"x": [0, 1]}, "parameters": {"a": 3.5}, "derivatives": ["a"]}
    low, high = solve(job, method="auto", evaluations=2**17, seed=seed).derivatives["a"].interval
    assert 0.3 < low < 6 / 3.5**2 < high < 0.7
