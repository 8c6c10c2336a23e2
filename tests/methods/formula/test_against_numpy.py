"""The compiler, which works on blocks, against Python's own evaluation of the same text one point at a time."""

import functools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from integray.methods.formula import calls, functions
from integray.methods.graph import kernels
from support import ROOT
from support.formulas import PARAMETERS, POINTS, VARIABLES, evaluate


def _extreme(over_entries, pairwise):
    return lambda *v, **axis: over_entries(*v, **axis) if len(v) == 1 else functools.reduce(pairwise, v)


REFERENCE = {
    **{name: getattr(np, name, None) or getattr(special, name, None) for name in calls.FUNCTION_NAMES},
    **{f"norm_{name}": getattr(stats.norm, name) for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "ppf")},
    **{name: getattr(np.linalg, name) for name in ("norm", "det", "inv")},
    "beta_pdf": stats.beta.pdf,
    "min": _extreme(np.min, np.minimum),
    "max": _extreme(np.max, np.maximum),
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "ln": np.log,
    "lgamma": special.gammaln,
    "heaviside": lambda x, at_zero=0.5: np.heaviside(x, at_zero),
    "cot": lambda x: np.cos(x) / np.sin(x),
    "coth": lambda x: np.cosh(x) / np.sinh(x),
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "sech": lambda x: 1 / np.cosh(x),
    "cummax": np.maximum.accumulate,
    "cummin": np.minimum.accumulate,
    "len": len,
    "pi": np.pi,
}


def assert_agrees(text, points=range(POINTS), python=None):
    *assignments, last = (python or text).split("; ")
    code, actual = compile("\n".join([*assignments, f"result = {last}"]), "<formula>", "exec"), evaluate(text)
    for point in points:
        scope = REFERENCE | PARAMETERS | {name: values[..., point].copy() for name, values in VARIABLES.items()}
        with np.errstate(all="ignore"):
            exec(code, scope)
        assert np.shape(scope["result"]) == actual.shape[:-1]
        np.testing.assert_allclose(actual[..., point], scope["result"], rtol=1e-9, atol=1e-11, err_msg=text)


# Each form gives the shape that it is listed under, from a Scalar, Vector or Matrix. All are well conditioned.
ANY_SHAPE = [
    "(_ + _)", "(_ - S)", "(S - _)", "(_*_)", "(S*_)", "(_/(1 + _**2))", "-_", "_**2", "(_**3)", "(2 + sin(_))**S",
    "(1 + abs(_))**-0.5", "exp(-_**2)", "cos(_)", "tanh(_)", "max(_, S)", "min(_, _, 0.25)", "real(_)", "array(_)",
    "where(x > y, _, S)", "(_ if x < 0.5 else _)", "imag(exp(1j*tanh(_)))", "abs(_ + 2j)", "((v[0] < y)*_)",
]  # fmt: skip
FORMS = {
    "S": ["sum(V)", "sum((V - w)**2)", "sum((S + V)**2)", "norm(a - V)", "norm(M)", "dot(V, V)", "(V @ V)", "V[-1]",
          "M[1, 2]", "M[0][1]", "prod(tanh(V))", "mean(M)", "max(V)", "logsumexp(V)", "det(tanh(M))", "sum(V[1:])"],
    "V": ["[S, S, S]", "(M @ V)", "(V @ M)", "cumsum(V)", "sort(V)", "V[::-1]", "V[[2, 0, 0]]", "M[1]", "M[:, 0]",
          "sum(M, axis=0)", "max(M, axis=-1)", "roll(V, 1)", "append(S, diff(V))", "cross(V, V)", "(arange(3)*S)"],
    "M": ["[V, V, V]", "M.T", "(M @ M)", "outer(V, V)", "(M + V)", "(V*M)", "M[::-1, [1, 0, 2]]"],
}  # fmt: skip
LEAVES = {"S": ["x", "y", "a", "pi", "2", "0.5", "s"], "V": ["v", "w", "u"], "M": ["M"]}


@st.composite
def expressions(draw, shape, depth):
    if depth == 0 or draw(st.integers(0, 7)) == 7:
        return draw(st.sampled_from(LEAVES[shape]))
    form = draw(st.sampled_from(FORMS[shape] + ANY_SHAPE)).replace("_", shape)
    return "".join(f"array({draw(expressions(c, depth - 1))})" if c in LEAVES else c for c in form)


@settings(derandomize=True, database=None, deadline=None, max_examples=250)
@given(expressions("S", 1), expressions("V", 1), st.sampled_from("SVM").flatmap(lambda shape: expressions(shape, 3)))
def test_random_expressions_agree_with_numpy(scalar, vector, value):
    assert_agrees(f"s = x*y; u = v*2; s = tanh({scalar}); u = tanh({vector}); {value}", points=(0, 31, POINTS - 1))


@pytest.mark.parametrize("name", functions.ELEMENTWISE)
def test_every_elementwise_function(name):
    _, fewest, most = functions.ELEMENTWISE[name]
    for count in {fewest, most}:
        for arguments in (["abs(v)", "abs(y)", "1 + abs(w)"], ["abs(a)/2", "1 + abs(v)", "2.5"]):
            assert_agrees(f"{name}({', '.join(arguments[:count])})", points=range(0, POINTS, 16))


@pytest.mark.parametrize("name", [*calls.REDUCTIONS, *calls.ALONG_VECTOR, "diff", "len"])
def test_every_function_of_a_vector(name):
    arguments = ["v", "w", "v*(v > 0)", "w*x"]
    if name in calls.REDUCTIONS:
        arguments += ["M*x", "M*v, axis=0", "M*v, axis=1", "M, axis=-1", "v, axis=0"]
    for argument in arguments:
        assert_agrees(f"{name}({argument})", points=range(0, POINTS, 16))


@pytest.mark.parametrize(
    "text",
    [
        "x % y + x // 0.3", "-x**2", "2**-x", "x**0", "v**-3", "abs(v)**0.5", "x**33", "inv(M) @ v", "y < x <= 1",
        "x > 0 and y > 0 or not x < y", "(x > 0) & (y > 0) | ~(x < y)", "v != 0", "t = x; t *= y; t += 1; t",
        "x = x + 1; x*x", "t = v + 1; t[0] + (t*2)[1] + t[2]", "t = v - w; dot(t, t) + t[0]", "sum((x - w)**2)",
        "sum((1j*v)**2)", "norm(1j*v + 1)", "beta_pdf(v, 3, 3)", "beta_pdf(v, 1, 2)", "beta_pdf(x, -1, 2)",
        "beta_pdf(x, 1, 1)", "beta_pdf(v, 20, 1.5)",
        "exp(1j*x)*conj(y + 2j)", "arange(1, 7, 2)*v", "(v + x)*(v + x) - (v + x)",
    ],
)  # fmt: skip
def test_operators_and_sharing(text):
    assert_agrees(text)


@pytest.mark.parametrize(
    ("typed", "python"),
    [
        ("-x^2*3^-y^2", "-x**2*3**-y**2"),
        ("np.exp(x) + math.pi*numpy.e + ln(2)", "exp(x) + pi*exp(1) + log(2)"),
        ("2×π·x − y ÷ 3", "2*pi*x - y/3"),
        ("x² + 10⁻³ + y¹²", "x**2 + 0.001 + y**12"),
        ("(x ≤ y) + 2*(x ≥ 0) + (x < ∞) + (x > -Infinity)", "1.0*(x <= y) + 2*(x >= 0) + 2"),
        ("scipy.special.erf(x) + stats.norm.cdf(y) + np.linalg.norm(v)", "erf(x) + norm_cdf(y) + norm(v)"),
        ("\ufeff  t = x  # a note\r\n\tu = (t\r\n + 1_000)\r\n-u", "-(x + 1000)"),
        ("gamma = 2; e = 3; gamma(gamma + e)*e", "72.0"),
    ],
)
def test_spellings(typed, python):
    assert_agrees(typed, python=python)


@pytest.mark.parametrize("name", ["exp", "sin", "cos"])
def test_kernels_are_good_to_two_ulps(name):
    rng = np.random.default_rng(1)
    edges = [0, 1e-300, 709.78, 709.79, -708.4, -745.1, -745.2, -746, 1e6, 1e300, -1e300, np.inf, -np.inf, np.nan]
    near_zeros = np.pi / 2 * np.arange(-600_000, 600_000, 997)
    x = np.r_[edges, near_zeros, rng.uniform(-760, 720, 20_000), rng.standard_cauchy(20_000) ** 3]
    with np.errstate(all="ignore"):
        actual, expected = getattr(kernels, name)(x), getattr(np, name)(x)
    np.testing.assert_allclose(actual, expected, rtol=2 * np.finfo(float).eps, atol=5e-324 if name == "exp" else 1e-25)


def test_the_manual_lists_every_function():
    manual = (ROOT / "docs" / "formulas.md").read_text(encoding="utf-8")
    assert set(calls.FUNCTION_NAMES) <= set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
