"""Triangular maps, fitted to exact draws from distributions that they can describe."""

import numpy as np
import pytest
from scipy import stats

from integray.methods.proposals.fits import frames
from integray.methods.proposals.fits.drift import drifted

COUNT = 3000
EVEN = np.full(COUNT, 1 / COUNT)
ROTATION = stats.ortho_group.rvs(5, random_state=0)


def funnel(rng):
    z = rng.standard_normal((5, COUNT))
    return np.vstack([2 * z[0], z[1:] * np.exp(z[0])]), stats.norm.logpdf(z).sum(axis=0) - np.log(2) - 4 * z[0]


def banana(rng):
    z = rng.standard_normal((5, COUNT))
    return np.vstack([z[0], z[1] + 5 * z[0] ** 2, z[2:]]), stats.norm.logpdf(z).sum(axis=0)


def wells(rng):
    x = 0.2 * rng.standard_normal((5, COUNT)) + rng.choice([-2.0, 2.0], (5, COUNT), p=[0.2, 0.8])
    return x, np.log(0.2 * stats.norm.pdf(x, -2, 0.2) + 0.8 * stats.norm.pdf(x, 2, 0.2)).sum(axis=0)


CASES = {
    "funnel": (funnel, np.eye(5)),
    "funnel with its scale last": (funnel, np.eye(5)[::-1]),
    "rotated funnel": (funnel, ROTATION),
    "rotated banana": (banana, ROTATION),
    "32 wells": (wells, np.eye(5)),
}


def fitted(draw, matrix, rng):
    values, logs = draw(rng)
    sample = matrix @ values, EVEN, logs, COUNT
    return frames.map_in(frames.best_frame(frames.GIVEN, *sample), *sample)


@pytest.mark.parametrize("name", CASES)
def test_fit_is_close_on_fresh_points(name):
    draw, matrix = CASES[name]
    rng = np.random.default_rng(1)
    transport = fitted(draw, matrix, rng)
    values, logs = draw(rng)
    divergence = np.mean(logs - transport.log_density(matrix @ values))
    # The wide components cost about 0.04 and the fit's noise 0.01. The best normal is off by 2 or more.
    assert -0.02 < divergence < 0.1


def test_inverse_undoes_forward_and_the_jacobian_is_the_derivative():
    rng = np.random.default_rng(2)
    transport = fitted(funnel, ROTATION, rng)
    inputs = rng.standard_normal((5, 1)) + 1e-6 * np.hstack([np.zeros((5, 1)), np.eye(5)])
    values, log_jacobian = transport.forward(inputs)
    back, same = transport.inverse(values)
    assert back == pytest.approx(inputs, abs=1e-9)
    assert same == pytest.approx(log_jacobian, abs=1e-9)
    assert np.linalg.slogdet((values[:, 1:] - values[:, :1]) / 1e-6)[1] == pytest.approx(log_jacobian[0], abs=1e-3)


def test_drift_carries_a_map_to_a_target_that_its_points_lag_behind():
    rng = np.random.default_rng(3)
    values = rng.standard_normal((3, COUNT))
    heights = stats.norm.logpdf(values, 1.0, 0.8).sum(axis=0)
    transport = drifted(frames.map_in(frames.GIVEN, values, EVEN, heights, COUNT), values, heights)
    low, middle, high = transport.forward(np.tile([-1.0, 0.0, 1.0], (3, 1)))[0].T
    assert middle == pytest.approx(1.0, abs=0.1)
    assert (high - low) / 2 == pytest.approx(0.8, abs=0.1)
