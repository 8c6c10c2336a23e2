"""The log densities of formulas, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from integray.methods.formula import FormulaError, Names, compile_value
from support import formulas

X = np.array([-np.inf, -3.0, 0.0, 0.3, 0.5, 1.0, 2.0, 2.5, 7.0, 800.0])
SHAPES = {
    "t": [3.5], "cauchy": [], "laplace": [], "logistic": [], "lognorm": [0.7], "expon": [], "gamma": [2.5],
    "invgamma": [1.5], "beta": [2.0, 0.5], "weibull_min": [1.7],
}  # fmt: skip
MASSES = {"bernoulli": [0.3], "binom": [7, 0.3], "poisson": [2.5], "nbinom": [2.5, 0.4]}
COV = np.array([[2.0, 0.6, 0.0], [0.6, 1.0, -0.3], [0.0, -0.3, 0.5]])


def evaluate(text, variables, **parameters):
    shapes = {name: values.shape[:-1] for name, values in variables.items()}
    with np.errstate(all="ignore"):
        return compile_value(text, Names(shapes, parameters)).value(variables)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("placing", [[], [0.25], [-0.5, 3.0], [0.0, -1.0]])
def test_densities(name, placing):
    arguments = SHAPES[name] + placing
    with np.errstate(all="ignore"):
        expected = getattr(stats, name).logpdf(X, *arguments)
    if name == "laplace" and placing[1:] != [-1.0]:  # SciPy's underflows
        loc, scale = (*placing, *(0, 1)[len(placing) :])
        expected[-1] = -(X[-1] - loc) / scale - np.log(2 * scale)
    found = evaluate(f"{name}_logpdf({', '.join(map(str, ['x', *arguments]))})", {"x": X})
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("name", MASSES)
@pytest.mark.parametrize("last", [None, 0.0, 1.0, -0.1])
def test_masses(name, last):
    arguments = MASSES[name] if last is None else [*MASSES[name][:-1], last]
    found = evaluate(f"stats.{name}.logpmf({', '.join(map(str, ['k', *arguments]))})", {"k": X[1:]})
    np.testing.assert_allclose(found, getattr(stats, name).logpmf(X[1:], *arguments), rtol=1e-12, atol=1e-14)


def test_a_multivariate_normal_of_data_with_a_covariance_that_varies():
    rng = np.random.default_rng(0)
    data, mean, scale = rng.normal(size=(4, 3)), rng.normal(size=(3, 5)), np.array([0.5, 1, 2, 3, -1])
    found = evaluate("multivariate_normal_logpdf(D, m, s*C)", {"m": mean, "s": scale}, D=data, C=COV)
    for i in range(4):
        np.testing.assert_allclose(found[:, i], stats.multivariate_normal.logpdf(data, mean[:, i], scale[i] * COV))
    assert np.isnan(found[:, 4]).all()
    fixed = evaluate("multivariate_normal_logpdf(m, 0, C)", {"m": mean}, C=COV)
    np.testing.assert_allclose(fixed, stats.multivariate_normal.logpdf(mean.T, cov=COV))


@pytest.mark.parametrize(("cov", "words"), [(-COV, "positive definite"), (COV[:2, :2], "to match")])
def test_a_bad_covariance_is_refused(cov, words):
    with pytest.raises(FormulaError, match=words):
        evaluate("multivariate_normal_logpdf(m, 0, C)", {"m": np.zeros((3, 1))}, C=cov)


def test_a_parameter_of_whole_numbers_picks_each_observation_its_group():
    alpha = np.arange(6.0).reshape(3, 2)
    assert (evaluate("alpha[group]", {"alpha": alpha}, group=np.array([2.0, 0, 0, 1])) == alpha[[2, 0, 0, 1]]).all()


@pytest.mark.parametrize("name", ["pdf", "logpdf", "cdf", "logcdf", "sf", "ppf"])
def test_a_normal_needs_a_positive_scale(name):
    x, y = abs(formulas.VARIABLES["x"]) / 2, formulas.VARIABLES["y"]
    np.testing.assert_allclose(
        formulas.evaluate(f"norm_{name}(abs(x)/2, 0.1, y)"), getattr(stats.norm, name)(x, 0.1, y), 1e-9
    )
    assert np.isnan(formulas.evaluate(f"norm_{name}(abs(x)/2, 0.1, -1)")).all()
