"""Every refusal points at the field and says how to mend it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from integray.api_schemas.errors import InvalidJob, validated
from integray.api_schemas.job import Job
from integray.api_schemas.limits import Limits
from integray.workers.assignment import check

JOB = {
    "integrand": "x",
    "variables": {"x": [0, 1], "v": {"bounds": [0, 1], "size": 3}},
    "parameters": {"sigma": 2, "w": [1, 2]},
    "method": "plain",
}


def admit(**changes):
    check(validated(Job, JOB | changes), Limits())


def refusal(**changes):
    with pytest.raises(InvalidJob) as refused:
        admit(**changes)
    return refused.value.errors[0]


def law(name, **arguments):
    return {"distribution": name, **arguments}


FORMULAS = [
    ("x + * 2", "column 5", "Syntax error"),
    ("exp(-x^2 − 2x)", "column 12", "2*x"),
    ("  x² + sigam", "column 8", "Did you mean 'sigma'?"),
    ("t = x\n\nt + é", "line 3, column 5", "unknown name 'é'"),
    ("exp(x", "column 4", "never closed"),
    ("1 + exq(x)", "column 5", "Did you mean 'exp'?"),
    ("pnorm(x)", "column 1", "'norm_cdf'"),
    ("Sin[x]", "column 1", "sin(x)"),
    ("v1 + 1", "column 1", "v[0]"),
    ("exp(i*x)", "column 5", "1j"),
    ("x(1 - x)", "column 1", "x*(...)"),
    ("2(1 - x)", "column 1", "2*(x + 1)"),
    ("x.__class__", "column 1", "attribute access"),
    ("v.sum()", "column 1", "sum(x)"),
    ("np.load('a')", "column 1", "unknown function"),
    ("__import__('os').system('true')", "column 1", "attribute access"),
    ("import os; x", "column 1", "imports are not allowed"),
    ("(lambda t: t)(x)", "column 1", "only named functions"),
    ("lambda*x", "column", "reserved word"),
    ("sum(v[i] for i in range(3))", "column 4", "whole vectors"),
    ("x > 0 & v[0] > 0", "column 7", "(x > 0) & (y > 0)"),
    ("x > 0 && x < 1", "column", "`and`"),
    ("3!*x", "column 2", "factorial"),
    ("|x|", "column 1", "abs(x)"),
    ("0,5*x", "column 1", "decimals with a point"),
    ("1 + v[3]", "column 5", "Use 0 to 2"),
    ("x[0]", "column 1", '"size"'),
    ("v[:, 0]", "column 1", "one sample"),
    ("v[x]", "column 1", "whole number"),
    ("sum(v[w > 1])", "column 5", "where(c, v, 0)"),
    ("sum(v, axis=1)", "column 1", "no axis 1"),
    ("np.max(v, 0)", "column 1", "axis"),
    ("sum(1 + v*w)", "column 10", "a vector of 2 and a vector of 3"),
    ("exp(v)", "column 1", "sum() or prod()"),
    ("exp(x, 2)", "column 1", "takes 1 argument, not 2"),
    ("max(1j*x, 1)", "column 1", "real numbers only"),
    ("t = x", "column 1", "must end with its value"),
    ("t = x\n - 1", "line 2", "To continue that line"),
    ("x*9**9**9**9", "column 7", "too large"),
    ("1e999*x", "column 1", "too large"),
    ("sum(arange(10**12))", "column 5", "the limit is 1,000,000"),
    ("  # nothing", "empty", "such as"),
    ("(" * 5000 + "x" + ")" * 5000, "nested", "assignments"),
    ("-" * 150 + "x", "nested", "assignments"),
    ("x" + " " * 100_000, "100,000", "parameters"),
]


@pytest.mark.parametrize(("text", "place", "mend"), FORMULAS, ids=lambda value: value[:20])
def test_bad_formulas(text, place, mend):
    fault = refusal(integrand=text)
    assert fault.pointer == "/integrand"
    assert place in fault.detail and mend in fault.detail


@pytest.mark.parametrize(
    ("variable", "pointer", "mend"),
    [
        ([0, 1, 2], "", "[low, high]"),
        ({"low": 0, "high": 1}, "", "Give [low, high]"),
        ({"bound": [0, 1]}, "/bound", "'bounds'"),
        ({"dist": "norm"}, "/dist", "'distribution'"),
        ([0, None], "/1", '"inf"'),
        ({"bounds": [0, [1, True]]}, "/bounds/1/1", "Expected a number"),
        ([0, "x"], "", "earlier variables"),
        ([0, [1, "2*"]], "", "second bound[1]: Syntax error at column 3"),
        (["sqrt(-1)", 1], "", "NaN"),
        (["inf", "Infinity"], "", "same infinity"),
        ([-1e308, 1e308], "", '"inf"'),
        ({"bounds": [0, "w"], "size": 3}, "", "3 of them"),
        ({"bounds": [0, 1], "size": 1e12}, "", "10,000 dimensions"),
        ({"bounds": [0, 1], "size": 0}, "/size", "1"),
        (law("normal"), "/distribution", "Did you mean 'norm'?"),
        (law("describe"), "/distribution", "Unknown distribution"),
        (law("poisson_binom"), "/distribution", "sum(b)"),
        (law("levy_stable"), "/distribution", "Chambers"),
        (law("norm", sd=1), "/sd", "spread is scale"),
        (law("uniform", high=2), "/high", "loc + scale"),
        (law("gamma"), "/a", "missing"),
        (law("gamma", a=-1), "/a", "a in (0, inf)"),
        (law("gamma", a="inf"), "/a", "finite"),
        (law("norm", scale=[1, 0]), "/scale", "positive"),
        (law("binom", n=2.5, p=0.5), "", "n = 2.5"),
        (law("poisson", mu=1, scale=2), "/scale", "takes mu, loc"),
        (law("zipfian", a=1, n=1e9), "/n", "too slow"),
        (law("rice", b=list(range(1, 40))), "", "fixed shapes"),
        (law("multivariate_normal", cov=[[1, 2], [2, 1]]), "/cov", "semidefinite"),
        (law("multivariate_normal", cov=[[1, 0.5], [0, 1]]), "/cov", "symmetric"),
        (law("multivariate_normal", mean=[0, 0, 0], cov=[1, 1]), "/mean", "2 of them"),
    ],
)
def test_bad_variables(variable, pointer, mend):
    fault = refusal(variables={"x": variable})
    assert fault.pointer == f"/variables/x{pointer}" and mend in fault.detail


@pytest.mark.parametrize(
    ("changes", "pointer", "mend"),
    [
        ({"evalutions": 10}, "/evalutions", "'evaluations'"),
        ({"\ud800/": 1}, "", "Unknown field"),
        ({"evaluations": "1,000"}, "/evaluations", "1_000_000"),
        ({"evaluations": True}, "/evaluations", "whole number"),
        ({"nonfinite": "zeros"}, "/nonfinite", "Did you mean 'zero'?"),
        ({"method": "sobel"}, "/method", "'sobol'"),
        ({"method": {"name": "beta_mixture", "stage": 3}}, "/method/stage", "'stages'"),
        ({"method": {"name": "beta_mixture", "weights": [0.5, 0.6]}}, "/method/weights", "sum to 1"),
        ({"controls": [{"integral": 1}]}, "/controls/0/expression", "missing"),
        ({"parameters": {"lambda": 1}}, "/parameters/lambda", "'lambda_'"),
        ({"parameters": {"a b": 1}}, "/parameters/a b", "letters"),
        ({"parameters": {"φ": 1, "ϕ": 2}}, "/parameters/ϕ", "Rename"),
        ({"parameters": {"a": "pi/2"}}, "/parameters/a", "in the formula"),
        ({"parameters": {"a": [[1, 2], [3, float("nan")]]}}, "/parameters/a/1/1", "NaN"),
        ({"parameters": {"a": [[1, 2], [3]]}}, "/parameters/a", "differ in length"),
        ({"parameters": {"a": [10**400]}}, "/parameters/a/0", "too large"),
        ({"integrand": None, "event": "x + 1"}, "/event", "comparison"),
        ({"integrand": None, "event": "v > 1"}, "/event", "any() or all()"),
        ({"hints": [{"x": 0.5, "v": 0.5}, {"x": 2, "v": 0.5}]}, "/hints/1", "outside"),
        ({"hints": [{"x": 0.5, "v": [0, 1]}]}, "/hints/0/v", "3 of them"),
    ],
)
def test_bad_fields(changes, pointer, mend):
    fault = refusal(**changes)
    assert fault.pointer == (pointer or fault.pointer) and mend in fault.detail
    fault.model_dump_json()


def chained(count, spec):
    return {"x": [0, 1], "x0": [0, 1]} | {f"x{i + 1}": spec(f"x{i}") for i in range(count)}


LONG = "+".join(["(" + "+".join(f"x*{j}.{i}" for i in range(100)) + ")" for j in range(110)])
BIG = "b = arange(10**6); "
TOO_MUCH = {
    "many long formulas": {"expectations": {f"m{i}": LONG for i in range(20)}},
    "many dependent laws": {"variables": chained(9000, lambda earlier: law("gamma", a=f"1 + {earlier}**2"))},
    "constant arithmetic": {"integrand": BIG + "b = b*2 + 1; " * 5000 + "x*sum(b)"},
    "slow constants": {"integrand": BIG + "x*sum(jv(b, b))"},
    "constant matrices": {"integrand": "m = outer(arange(999), arange(999)); " + "m = m @ m; " * 99 + "x*sum(m)"},
    "doubling events": {"integrand": None, "event": "c = x > 0; " + "c = any(c and c); " * 60 + "c"},
}


@pytest.mark.parametrize("case", TOO_MUCH)
def test_the_work_of_a_check_is_bounded(case):
    assert "too much to check" in refusal(**TOO_MUCH[case]).detail


def test_memory_is_bounded():
    assert "the limit is" in refusal(integrand="t = v; " + "t = append(t, t); " * 60 + "sum(t)").detail
    terms = [f"t{i}" for i in range(40)]
    steps = BIG + "".join(f"{term} = b*(x + {i}); " for i, term in enumerate(terms))
    admit(integrand=f"{steps}sum({'+'.join(terms)})")  # each is worked out as it is needed
    assert "at once" in refusal(integrand=f"{steps}sum({'+'.join(terms)}) + sum({'*'.join(terms)})").detail


LARGE = {
    "a formula near the limit": {"integrand": LONG},
    "doubling assignments": {"integrand": "t = x; " + "t = t*t + t; " * 5000 + "t"},
    "10,000 variables": {"variables": {"x": [0, 1]} | {f"x{i}": [0, i + 1] for i in range(9999)}},
    "2,000 dependent bounds": {"variables": chained(2000, lambda earlier: [0, f"1 - {earlier}"])},
    "a likelihood of 100,000 counts": {"integrand": "sum(k*x - gammaln(k + 1))", "parameters": {"k": [3] * 10**5}},
    "1,000 correlated normals": {"integrand": "x[0]", "variables": {"x": law("multivariate_normal", cov=np.eye(1000))}},
}


@pytest.mark.parametrize("case", LARGE)
def test_large_jobs_are_within_the_bound(case):
    admit(**LARGE[case])


_scraps = st.sampled_from(
    [None, True, 0, -1, 2, 0.5, 1e308, float("inf"), "inf", "x", "w", "1j", "", "\ud800", "t", "binom"]
)
_keys = st.sampled_from(["bounds", "size", "distribution", "loc", "scale", "df", "n", "p", "\ud800"])
_json = st.recursive(_scraps, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_keys, inner), max_leaves=6)
_laws = st.builds(law, st.just("t"), df=_json, loc=_scraps) | st.builds(law, st.just("multivariate_normal"), cov=_json)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(_json | _laws | st.lists(_json, min_size=2, max_size=2))
def test_any_variable_is_taken_or_refused_by_name(variable):
    try:
        admit(variables={"x": [0, 1], "y": variable})
    except InvalidJob as refused:
        assert all(fault.pointer.startswith("/variables/y") and fault.model_dump_json() for fault in refused.errors)
