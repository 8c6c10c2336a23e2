"""Objects of SciPy, pandas, Numba and SymPy, wherever a job has a name, a number or a formula."""

import functools
import math

import numba
import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import linalg, special, stats

import integray
from support.answers import assert_right, refusal

pytestmark = pytest.mark.filterwarnings("error::integray.IntegrationWarning")
QUICK = {"method": "sobol", "evaluations": 4096, "rng": 1}
integrate = functools.partial(integray.integrate, **QUICK)
expectation = functools.partial(integray.expectation, **QUICK)


class Ramp(stats.rv_continuous):
    def _pdf(self, x, power):
        return (power + 1) * x**power


@pytest.mark.parametrize(
    ("make", "mean_square"),
    [
        (lambda: stats.norm, 1),
        (lambda: stats.gamma(3, 1, scale=2), 61),
        (lambda: stats.poisson(3, loc=1), 19),
        (lambda: stats.Normal(mu=1, sigma=2), 5),
        (lambda: stats.Uniform(a=1, b=3), 13 / 3),
        (lambda: stats.Binomial(n=10, p=0.3), 11.1),
        (lambda: 2 * stats.Normal() + 1, 5),
        (lambda: stats.truncate(stats.Normal(), lb=0), 1),
        (lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=4)], weights=[0.75, 0.25]), 5),
        (lambda: stats.make_distribution(stats.poisson)(mu=3), 12),
        (lambda: stats.rv_histogram(([1, 3], [0, 1, 2]), density=True), 11 / 6),
        (lambda: stats.rv_discrete(values=([-1, 300_000], [0.5, 0.5])), 4.5e10 + 0.5),
        (lambda: Ramp(a=0, b=1, name="norm")(2, scale=2), 2.4),
    ],
)
def test_a_distribution_object_is_averaged_over(make, mean_square):
    assert_right(expectation(np.square, make()), mean_square)


def test_vectors_of_distributions():
    assert_right(expectation("sum(z**2)", {"z": stats.Normal(mu=[0, 1], sigma=2)}), 9)
    assert_right(expectation("z[0]*z[1]", {"z": stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 1]])}), 2.5)
    assert "whole numbers" in refusal(expectation, np.square, stats.rv_discrete(values=([0.5, 1], [0.5, 0.5])))
    assert "no quantile function" in refusal(expectation, np.square, stats.gaussian_kde([0, 1, 3]))


def test_the_far_tail_of_an_adapted_distribution():
    result = integray.probability("x > 13", {"x": 2 * stats.Normal() + 1}, evaluations=8192, rng=1)
    assert_right(result, stats.norm.sf(6))


def test_a_named_distribution_goes_to_a_service_too(server):
    job = {"integrand": "a[1]*z", "variables": {"z": stats.norm(2)}, "parameters": pd.DataFrame({"a": [1, 3]})}
    assert_right(integray.Client(server.url).submit(job | {"evaluations": 4096, "seed": 1}).result(), 6)


def test_integers_arrive_as_integers_where_floats_will_not_do():
    def series(x, n, index, scale):
        return scale * sum(x**k for k in range(n)) * np.array([5.0, 1.0])[index[0]]

    assert_right(integrate(series, 0, 1, parameters={"n": 3, "index": [1], "scale": 0.5}), 11 / 12)
    filled = integrate(lambda x, spot: np.add(x, 0, out=np.full(len(x), spot)), 0, 1, parameters={"spot": 100})
    assert_right(filled, 0.5)


def test_a_discrete_variable_can_be_a_count_or_an_index():
    tosses = {"k": stats.Binomial(n=3, p=0.5)}
    assert_right(expectation(lambda k: math.factorial(k), tosses), 2)
    assert_right(expectation(lambda k: np.array([1, 2, 3, 4])[k], tosses), 2.5)


def test_pandas_columns_and_tables():
    table = pd.DataFrame({"t": [1, 2, 3], "y": [0.5, 1.5, 4.0], "site": list("aab")}, index=[7, 8, 9])
    column = table["t"].astype("Int64")
    assert_right(integrate(lambda x, t: x * t[0], 0, 1, parameters={"t": column}), 0.5)
    assert_right(integrate(lambda x, data: x * data.y[data.site == "a"].sum(), 0, 1, parameters={"data": table}), 1)
    assert_right(integrate("x * t @ y", 0, 1, parameters=table), 7.75)
    assert_right(integrate("x * M[2, 1]", 0, 1, parameters={"M": table[["t", "y"]]}), 2)
    assert "/parameters/t: NaN" in refusal(integrate, "x", 0, 1, parameters={"t": pd.Series([1, None], dtype="Int64")})


def test_a_correlation_matrix_may_be_an_array_or_a_labelled_table():
    normals = dict.fromkeys("abc", stats.norm())
    table = pd.DataFrame([[1, 0, 0], [0, 1, 0.5], [0, 0.5, 1]], index=list("cab"), columns=list("cab"))
    for given in ({}, {"variables": list("abc")}, {"variables": list("cab"), "matrix": table.to_numpy()}):
        result = expectation("a*b", normals, correlation={"matrix": table, "kind": "pearson"} | given)
        assert_right(result, 0.5)
    assert "[c, a, b] correlated (pearson)" in str(result)


def test_any_object_goes_through_args():
    model = np.polynomial.Polynomial([0, 0, 3])
    assert_right(integrate(lambda x, fitted, unit: fitted(x) * len(unit), {"x": (0, 1)}, args=(model, "mm")), 2)
    assert_right(integrate(model, 0, 1), 1)


@pytest.mark.parametrize("size", [3, 100_000])
@pytest.mark.parametrize("vectorized", [True, False])
def test_every_call_sees_args_as_they_were_given(size, vectorized):
    def doubling(x, weights, nested, column):
        x *= 2
        weights *= 2
        nested["rows"][0][0] += 1
        nested["numbers"].append(1)
        column.iloc[0] += 1
        return x * (weights[0] + nested["rows"][0][0] + len(nested["numbers"]) + column.iloc[0]) / 8

    args = np.ones(size), {"rows": (np.ones(size),), "numbers": [1]}, pd.Series([1.0])
    assert_right(integrate(doubling, 0, 1, args=args, vectorized=vectorized, evaluations=256), 1)
    assert args[0][0] == args[1]["rows"][0][0] == len(args[1]["numbers"]) == args[2][0] == 1


def test_a_large_array_is_copied_only_for_a_function_that_writes_to_it():
    table = np.ones(100_000)
    shared = []

    def late_writer(x, own):
        x *= 2
        shared.append(np.shares_memory(own, table))
        if len(shared) > 200:
            own[0] += 1
            return x * own[0] / 2
        return x * own[0]

    assert_right(
        integrate(late_writer, {"x": {"ranges": [(0, 1)]}}, args=(table,), vectorized=False, evaluations=256), 1
    )
    assert sum(shared[:200]) > 180 and not any(shared[201:]) and table[0] == 1


def test_an_array_that_lapack_overwrites():
    def determinant(x, matrix):
        return x * linalg.lu_factor(matrix, overwrite_a=True)[0][-1, -1]

    matrix = np.asfortranarray(np.eye(100) + 1)
    assert_right(integrate(determinant, 0, 1, args=(matrix,), vectorized=False, evaluations=256), 1.01 / 2)


K = sympy.Symbol("k")


@pytest.mark.parametrize(
    ("event", "counts"),
    [
        (K >= 2, range(2, 50)),
        (K > 2, range(3, 50)),
        (K <= 2, range(3)),
        ((K >= 1) & (K <= 3), [1, 2, 3]),
        ((K <= 1) | sympy.Eq(K, 4), [0, 1, 4]),
        (sympy.Eq(K / 10, 0.3), [3]),
        (K / 10 > 0.3, range(4, 50)),
        (sympy.Le(K / 10, sympy.Rational(3, 10)), range(4)),
        (K**2 + 1 >= 2 * K + 1, [0, *range(2, 50)]),
    ],
    ids=lambda part: str(part) if isinstance(part, sympy.Basic) else "",
)
def test_a_sympy_event_keeps_the_atoms_on_its_boundary_as_written(event, counts):
    assert_right(integray.probability(event, {K: stats.poisson(2)}, **QUICK), stats.poisson.pmf(counts, 2).sum())


def test_a_von_mises_distribution_off_centre_is_refused_with_one_that_is_not_ambiguous():
    assert "vonmises_line" in refusal(expectation, "x", {"x": stats.vonmises(2, loc=3)})
    assert_right(expectation("cos(x)", {"x": stats.vonmises(2, loc=0)}), special.i1(2) / special.i0(2))
    wrapped = expectation("(x + pi) % (2*pi) - pi", {"x": stats.vonmises_line(2, loc=2)})
    draws = stats.vonmises(2, loc=2).rvs(100_000, random_state=1)
    assert abs(wrapped.estimate - draws.mean()) < 5 * math.hypot(wrapped.standard_error, stats.sem(draws))


def test_a_numba_ufunc():
    scaled = numba.vectorize(["float64(float64, float64)"])(lambda x, a: a * math.sin(x))
    for limits, keywords in [((0, np.pi), {"args": (2,)}), (({"x": (0, np.pi)},), {"parameters": {"a": 2}})]:
        result = integrate(scaled, *limits, **keywords)
        assert_right(result, 4)
        assert result.diagnostics["vectorized"] is True


def test_a_sympy_expression():
    x, y, a = sympy.symbols("x y a")
    assert_right(integrate(sympy.exp(-(y**2)), -sympy.oo, sympy.oo), math.sqrt(math.pi))
    assert_right(integrate(a * x * y, (y, 0, x), (x, 0, 1), parameters={a: 8}), 1)
    assert_right(integrate(sympy.gamma(x + 1) / sympy.gamma(x), {x: (1, sympy.pi)}), (math.pi**2 - 1) / 2)
    normals = {x: stats.norm(), y: stats.norm()}
    rare = integray.probability((x > 4) & (y >= 3), normals, evaluations=2**14, rng=1)
    assert_right(rare, stats.norm.sf(4) * stats.norm.sf(3), within=0.05)
    assert "(x, low, high), (y, low, high)" in refusal(integrate, x * y, [(0, 1), (0, 2)])


def test_functions_as_expectations_controls_and_arguments():
    result = integrate(
        lambda x: 2 * x,
        0,
        1,
        expectations={"arrays": lambda x: x**2, "points": math.sqrt},
        controls=[{"expression": np.exp, "integral": math.e - 1}],
    )
    for name, exact in {"arrays": 0.5, "points": 0.8}.items():
        assert abs(result.expectations[name].estimate - exact) < 5 * result.expectations[name].standard_error < 0.01
    child = {"distribution": "norm", "loc": lambda mu: 2 * mu}
    assert_right(expectation("z", {"mu": stats.norm(3), "z": child}), 6)


def test_a_bound_that_raises_names_itself():
    message = refusal(integrate, "y", {"x": (0, 1), "y": (0, lambda x: x.nothing)})
    assert message.startswith("/variables/y/1") and "AttributeError" in message
