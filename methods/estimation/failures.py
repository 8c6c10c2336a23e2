"""A weighted sample of an event, from which its design points are read without another call."""

from dataclasses import dataclass

from integray.methods.numerics.arrays import Floats

_MOST_POINTS = 2048
_MOST_NUMBERS = 2**18


def failure_capacity(dimension: int) -> int:
    """Return how many points to keep."""
    return min(_MOST_POINTS, _MOST_NUMBERS // dimension + 1)


@dataclass(frozen=True)
class Failures:
    scores: Floats
    """Independent normal scores, one column for each point."""
    margins: Floats
    """How deep in the event each point lies, in any unit."""
    weights: Floats
    """Each point's share of the probability."""
