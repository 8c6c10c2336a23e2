"""Gaussian-process regression, or kriging, with a polynomial trend (Rasmussen and Williams 2006).

    k(x, x′) = m(|A(x − x′)|) + a (1 + x·x′/d) + b (x²·x′²)/d + c [x = x′]

m is Matérn's correlation of order 5/2. A stacks a diagonal, which finds the inputs that matter, on free rows,
which find oblique directions. The trend lets a model that is nearly linear or separately quadratic be learned from
about as many points as it has coefficients. All of these maximise the marginal likelihood.

A limit state is seldom equally smooth everywhere. So the deviation is rescaled by the leave-one-out errors nearby,
which makes it large at a kink and small elsewhere.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy  # it loads `optimize` at first use
from scipy import linalg

from integray.methods.numerics import elementary
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.jit import kernel

_LOG_RATES = (-9.0, 3.0)
_LOG_WEIGHTS = [(-12.0, 16.0), (-16.0, 16.0), (-26.0, 6.0)]  # a, b and c
_JITTER = 1e-13  # of the matrix's trace
_RATE_PRIOR = 0.1  # the precision of the log rates about their mean; a free row's entries have `dimension`
_PRICE_OF_AN_ENTRY = 1.5  # in log likelihood, since enough free entries fit anything
_BLOCK = 512
_LEAST_LOCAL_VARIANCE = 0.01  # over the fitted one
_LEAST_VARIANCE = 1e-30


@kernel
def _matern(products: Floats, row_squares: Floats, column_squares: Floats, squares: Floats) -> None:
    """Turn inner products into correlations, and write the squared distances."""
    for i in range(products.shape[0]):
        row = products[i]
        own_squares = squares[i]
        row_square = row_squares[i]
        for j in range(row.size):
            own_squares[j] = max(row_square + column_squares[j] - 2 * row[j], 0.0)
            row[j] = math.sqrt(own_squares[j])
        for j in range(row.size):
            row[j] = (1 + row[j] + own_squares[j] * (1 / 3)) * elementary.decay(row[j])


def _correlations(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return Matérn's correlations and the squared distances of two sets of embedded points."""
    products = first.T @ second
    squares = np.empty_like(products)
    _matern(products, np.sum(first**2, axis=0), np.sum(second**2, axis=0), squares)
    return products, squares


def _trend_terms(inputs: Floats) -> tuple[Floats, Floats]:
    scale = math.sqrt(len(inputs))
    return np.vstack([np.ones(inputs.shape[1]), inputs / scale]), inputs**2 / scale


@dataclass(frozen=True)
class Kernel:
    log_rates: Floats
    """The logarithm of A's diagonal."""
    directions: Floats
    """A's free rows."""
    log_weights: Floats
    """The logarithms of a, b and c."""

    @classmethod
    def first_guess(cls, dimension: int, directions: int, rng: np.random.Generator) -> "Kernel":
        rate = 0.5 / math.sqrt(dimension)
        rows = 0.3 * rate * rng.standard_normal((directions, dimension))
        return cls(np.full(dimension, math.log(rate)), rows, np.array([0.0, -2.0, -14.0]))

    @classmethod
    def of_vector(cls, vector: Floats, dimension: int) -> "Kernel":
        rows = vector[: -len(_LOG_WEIGHTS)].reshape(-1, dimension)
        return cls(rows[0], rows[1:] * cls._direction_unit(rows.shape[1]), vector[-len(_LOG_WEIGHTS) :])

    @staticmethod
    def _direction_unit(dimension: int) -> float:
        """Return the size of a free row's entry for which the optimiser's steps are like those in a logarithm."""
        return 0.3 / math.sqrt(dimension)

    def as_vector(self) -> Floats:
        unit = self._direction_unit(len(self.log_rates))
        return np.concatenate([self.log_rates, self.directions.ravel() / unit, self.log_weights])

    def embed(self, inputs: Floats) -> Floats:
        return np.vstack([np.exp(self.log_rates)[:, None] * inputs, self.directions @ inputs])

    def trend(self, inputs: Floats) -> Floats:
        """Return the terms whose inner products are the trend's covariance."""
        linear, quadratic = _trend_terms(inputs)
        return np.vstack([linear * math.exp(self.log_weights[0] / 2), quadratic * math.exp(self.log_weights[1] / 2)])

    def factor(self, correlations: Floats, trend: Floats) -> Floats:
        """Return the lower Cholesky factor of the observations' covariance."""
        covariance = correlations + trend.T @ trend
        covariance[np.diag_indices_from(covariance)] += self.nugget + _JITTER * np.trace(covariance)
        return linalg.cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)

    @property
    def nugget(self) -> float:
        return math.exp(self.log_weights[2])


@dataclass(frozen=True)
class Fit:
    kernel: Kernel
    response: int
    """Which of the rival responses is the likeliest."""
    loss: float
    """Minus its log marginal likelihood, and a price for the free rows."""


def fit_kernel(start: Kernel, inputs: Floats, responses: Floats, log_jacobians: Floats, steps: int) -> Fit:
    """Return the likeliest kernel, and the likeliest of several transforms of the same observations.

    Each row of `responses` is one transform, and `log_jacobians` has the sum of its log slopes.
    """
    dimension, count = inputs.shape
    best = Fit(start, 0, np.inf)

    def loss_and_gradient(vector: Floats) -> tuple[float, Floats]:
        nonlocal best
        trial = Kernel.of_vector(vector, dimension)
        embedded = trial.embed(inputs)
        trend = trial.trend(inputs)
        correlations, squares = _correlations(embedded, embedded)
        factor = trial.factor(correlations, trend)
        white = linalg.solve_triangular(factor, responses.T, lower=True, check_finite=False)
        variances = np.mean(white**2, axis=0) + _LEAST_VARIANCE
        losses = count * np.log(variances) / 2 + np.log(factor.diagonal()).sum() - log_jacobians
        response = int(np.argmin(losses))
        spread = trial.log_rates - trial.log_rates.mean()
        loss = losses[response] + (_RATE_PRIOR * spread @ spread + dimension * np.sum(trial.directions**2)) / 2
        if loss < best.loss:
            best = Fit(trial, response, float(loss))

        # The loss changes by half the sum of `slopes` times the change in the covariance.
        inverse = _inverse(factor)
        weights = inverse @ responses[response]
        slopes = inverse - np.outer(weights, weights / variances[response])
        distances = np.sqrt(squares)
        pulls = slopes * correlations * (1 + distances) / (3 + 3 * distances + squares)
        by_embedded = embedded @ pulls - embedded * pulls.sum(axis=0)
        by_rates = np.sum(by_embedded[:dimension] * embedded[:dimension], axis=1) + _RATE_PRIOR * spread
        by_directions = by_embedded[dimension:] @ inputs.T + dimension * trial.directions
        trace = np.trace(slopes)
        by_summands = (np.sum((trend @ slopes) * trend, axis=1) + _JITTER * trace * np.sum(trend**2, axis=1)) / 2
        by_weights = [by_summands[: dimension + 1].sum(), by_summands[dimension + 1 :].sum(), trial.nugget * trace / 2]
        by_directions *= Kernel._direction_unit(dimension)
        return loss / count, np.concatenate([by_rates, by_directions.ravel(), by_weights]) / count

    bounds = [_LOG_RATES] * dimension + [(None, None)] * start.directions.size + _LOG_WEIGHTS
    options = {"maxfun": steps, "maxiter": steps, "maxls": 5, "ftol": 1e-4}
    scipy.optimize.minimize(
        loss_and_gradient, start.as_vector(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return replace(best, loss=best.loss + _PRICE_OF_AN_ENTRY * start.directions.size)


def _inverse(factor: Floats) -> Floats:
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T


class GaussianProcess:
    """The posterior, given one response at each of the inputs, which are (dimension, n)."""

    def __init__(self, kernel: Kernel, inputs: Floats, response: Floats) -> None:
        self._kernel = kernel
        self._embedded = kernel.embed(inputs)
        self._trend = kernel.trend(inputs)
        factor = kernel.factor(_correlations(self._embedded, self._embedded)[0], self._trend)
        self._whitening = linalg.lapack.dtrtri(factor, lower=True)[0]
        self._weights = linalg.cho_solve((factor, True), response, check_finite=False)
        self._coefficients = self._trend @ self._weights
        precisions = np.sum(self._whitening**2, axis=0)
        self.left_out_errors = self._weights / precisions
        """At each input, the response less its prediction from all the others."""
        self._left_out_variances = self._weights**2 / precisions
        self._least_variance = _LEAST_LOCAL_VARIANCE * self._left_out_variances.mean() + _LEAST_VARIANCE

    def mean(self, inputs: Floats) -> Floats:
        means = np.empty(inputs.shape[1])
        for block in _blocks(inputs):
            correlations = _correlations(self._embedded, self._kernel.embed(inputs[:, block]))[0]
            means[block] = self._weights @ correlations + self._coefficients @ self._kernel.trend(inputs[:, block])
        return means

    def predict(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of a new observation at each input."""
        means = np.empty(inputs.shape[1])
        variances = np.empty(inputs.shape[1])
        for block in _blocks(inputs):
            trend = self._kernel.trend(inputs[:, block])
            correlations, squares = _correlations(self._embedded, self._kernel.embed(inputs[:, block]))
            means[block] = self._weights @ correlations + self._coefficients @ trend
            white = self._whitened(correlations, trend)
            prior = 1 + np.einsum("in,in->n", trend, trend)
            unexplained = np.maximum(prior - np.einsum("in,in->n", white, white), _JITTER * prior)
            variances[block] = (unexplained + self._kernel.nugget) * self._local_variance(squares)
        return means, np.sqrt(variances)

    def correlation(self, inputs: Floats) -> Floats:
        """Return the correlation of the errors at a few inputs."""
        embedded = self._kernel.embed(inputs)
        trend = self._kernel.trend(inputs)
        white = self._whitened(_correlations(self._embedded, embedded)[0], trend)
        prior = _correlations(embedded, embedded)[0] + trend.T @ trend
        covariance = prior - white.T @ white
        variances = np.maximum(covariance.diagonal(), _JITTER * prior.diagonal()) + self._kernel.nugget
        correlation = np.clip(covariance / np.sqrt(np.outer(variances, variances)), -1, 1)
        np.fill_diagonal(correlation, 1)
        return correlation

    def _whitened(self, correlations: Floats, trend: Floats) -> Floats:
        covariances = correlations + self._trend.T @ trend
        return linalg.blas.dtrmm(1.0, self._whitening, covariances.T, side=1, lower=1, trans_a=1, overwrite_b=1).T

    def _local_variance(self, squares: Floats) -> Floats:
        """Return the process's variance as the nearest observations estimate it, given their squared distances."""
        squares += squares.min(axis=0) + 1e-30
        nearness = np.reciprocal(np.square(squares, out=squares), out=squares)
        return self._left_out_variances @ nearness / nearness.sum(axis=0) + self._least_variance


def _blocks(inputs: Floats) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, inputs.shape[1], _BLOCK)]
