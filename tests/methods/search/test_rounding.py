"""Ladders tell rounding from an integrand's own cut-offs, peaks and steps."""

import numpy as np
import pytest

from integray.methods.search.rounding import ladders

DEPTHS = np.logspace(-1, -17, 17)
POINTS = np.outer(DEPTHS, ladders.TRIPLE)
COUNT = 4000


def read(values):
    with np.errstate(divide="ignore"):
        logs = np.log(abs(values))
    return ladders.read(logs, DEPTHS, ladders.log_masses(logs, DEPTHS))


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high), (COUNT, 1, 1)))


@pytest.mark.parametrize("level_beyond", [0.0, 0.3])
def test_a_true_cut_off_beside_a_resonance_is_no_noise(level_beyond):
    rng = np.random.default_rng(0)
    centre = log_uniform(rng, 1e-4, 0.5)
    width = centre * log_uniform(rng, 0.01, 1)
    smooth = log_uniform(rng, 1e-2, 1e2) + width / ((POINTS - centre) ** 2 + width**2)
    values = smooth * POINTS ** -log_uniform(rng, 1e-3, 0.9)
    assert not read(values * np.where(log_uniform(rng, 1e-7, 0.05) < POINTS, 1, level_beyond)).is_noisy.any()


def test_cancellation_is_noise_and_its_power_is_read():
    rng = np.random.default_rng(1)
    x, power = POINTS * log_uniform(rng, 1e-2, 3), 2 + log_uniform(rng, 0.3, 0.9)
    reading = read((1 - np.cos(x)) / x**power)
    assert reading.is_noisy.all()
    rises = np.take_along_axis(reading.rises, reading.errors.argmin(axis=1)[:, None], 1)
    np.testing.assert_allclose(rises.ravel() / ladders.DECADE, power.ravel() - 2, atol=1e-3)
