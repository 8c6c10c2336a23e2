import numpy as np
import pytest
import scipy.optimize

from integray.methods.surrogates.gaussian_process import GaussianProcess, Kernel, fit_kernel


def fitted(function, dimension, count, directions=2):
    rng = np.random.default_rng(1)
    inputs = rng.standard_normal((dimension, count))
    start = Kernel.first_guess(dimension, directions, rng)
    kernel = fit_kernel(start, inputs, function(inputs)[None], np.zeros(1), steps=80).kernel
    return kernel, inputs, GaussianProcess(kernel, inputs, function(inputs))


def test_the_likelihoods_gradient_is_that_of_differences(monkeypatch):
    def compare(loss, start, **_):
        differences = scipy.optimize.approx_fprime(start, lambda vector: loss(vector)[0], 1e-5)
        assert loss(start)[1] == pytest.approx(differences, abs=1e-4)
        compared.append(differences)

    compared = []
    monkeypatch.setattr(scipy.optimize, "minimize", compare)
    fitted(lambda x: np.sin(x[0] * x[1]), 3, 20)
    assert abs(compared[0]).max() > 0.01


def test_left_out_errors_are_those_of_leaving_a_point_out():
    def function(x):
        return abs(x[0]) + np.sin(3 * x[1])

    kernel, inputs, process = fitted(function, 2, 30)
    without = GaussianProcess(kernel, inputs[:, 1:], function(inputs[:, 1:]))
    assert process.left_out_errors[0] == pytest.approx((function(inputs) - without.mean(inputs))[0], rel=1e-5)


@pytest.mark.parametrize(
    ("function", "dimension", "count"),
    [(lambda x: x[0] - 0.1 * np.sum(x**2, axis=0), 30, 70), (lambda x: np.sin(x.sum(axis=0) / 3), 10, 100)],
    ids=["quadratic trend", "oblique direction"],
)
def test_few_points_learn_a_simple_function_of_many_inputs(function, dimension, count):
    fresh = np.random.default_rng(2).standard_normal((dimension, 600))
    means = fitted(function, dimension, count)[2].predict(fresh)[0]
    assert np.median(abs(means - function(fresh))) < 0.01


def test_the_deviation_is_larger_at_a_kink():
    process = fitted(lambda x: abs(x[0]) + 0.1 * np.sin(x[1]), 2, 100)[2]
    along = np.linspace(-1, 1, 50)
    at_kink, beside = (process.predict(np.array([across + 0 * along, along]))[1].mean() for across in (0, 1))
    assert at_kink > 2 * beside  # a stationary process would make them equal
