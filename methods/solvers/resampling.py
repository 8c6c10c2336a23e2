"""Systematic resampling, for several populations at once."""

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints


def evenly(shares: Floats, count: int) -> Ints:
    """Return the places at `count` evenly spaced quantiles of shares that sum to 1: resampling with no chance in it."""
    return np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)


def resample(log_weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Choose `count` from each row by systematic resampling, as indices into all the rows laid end to end."""
    groups, size = log_weights.shape
    top = log_weights.max(axis=1, keepdims=True)
    alive = top > -np.inf
    totals = np.where(alive, np.exp(log_weights - np.where(alive, top, 0.0)), 1.0).cumsum(axis=1)
    marks = (np.arange(count) + rng.random((groups, 1))) / count * totals[:, -1:]
    chosen = [
        np.minimum(np.searchsorted(row, mark, "right"), size - 1) for row, mark in zip(totals, marks, strict=True)
    ]
    return (np.array(chosen) + size * np.arange(groups)[:, None]).ravel()
