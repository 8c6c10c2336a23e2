"""Importance weights: normalising them, their effective number, and tempering them until enough count."""

import numpy as np

from integray.methods.numerics.arrays import Floats

_DEEPEST = 600  # in the logarithm; anything smaller would be a slow subnormal number
_FINE_STEPS = 12
_COARSE_RATIO = 3.0
_MOST_STEPS = 80


def normalised(logs: Floats) -> Floats:
    """Return the weights with these logarithms, scaled to sum to 1; or zeros, if every logarithm is -inf."""
    top = logs.max(initial=-np.inf)
    if top == -np.inf:
        return np.zeros_like(logs)
    weights = np.exp(np.maximum(logs - top, -_DEEPEST)) * (logs - top > -_DEEPEST)
    return weights / weights.sum()


def effective_size(weights: Floats) -> float:
    """Return Kish's effective sample size, (Σw)² / Σw²."""
    squares = float(weights @ weights)
    if not squares:
        return 0.0
    return float(weights.sum()) ** 2 / squares


def is_narrow(log_weights: Floats, share: float = 1 / 16) -> bool:
    """Say whether under this share of the points count, or under four."""
    return effective_size(normalised(log_weights)) < max(share * len(log_weights), 4)


def tempered_weights(logs: Floats, log_volumes: Floats | float, power: float) -> Floats:
    """Return the normalised weights of points under exp(logs)^power, each point standing for exp(log_volumes)."""
    return normalised(power * logs + log_volumes)


def tempering_power(
    logs: Floats,
    log_volumes: Floats | float,
    wanted: float,
    highest: float = 1.0,
    lowest: float = 1e-300,
    resolution: float = 1.3,
) -> float:
    """Return the highest power of exp(logs) whose mass is spread over `wanted` effective points.

    A fit to a few dominant points would be wild, and would lose every mode but one. The power is found
    to within a factor of `resolution`. If none will do, the one that spreads the mass best is returned.
    """
    live = logs[logs > -np.inf]
    if not live.size:
        return highest
    spread = live.max() - live.min()
    logs = logs - live.max()

    def size_at(power: float) -> float:
        return effective_size(tempered_weights(logs, log_volumes, power))

    sizes = {}
    power = too_high = highest
    for step in range(_MOST_STEPS):
        sizes[power] = size_at(power)
        if sizes[power] >= wanted:
            break
        if power <= lowest or power * spread < 0.5 or step == _MOST_STEPS - 1:
            return max(sizes, key=sizes.__getitem__)
        too_high = power
        ratio = 1.3 if step < _FINE_STEPS else _COARSE_RATIO
        power = max(power / ratio, lowest)
    while too_high > 1.0001 * resolution * power:
        middle = float(np.sqrt(too_high) * np.sqrt(power))
        if size_at(middle) >= wanted:
            power = middle
        else:
            too_high = middle
    return power
