"""A black box with few good digits, whose values climb by stairs as those of (1 − cos 10⁻⁷x) × 10¹⁴ do.

A zoom along a line through the mass, or across an event's boundary, ends at one jump. That is rounding if its height is
a round multiple of some last bit, or if it is one of a regular flight with neither round places nor a round height.
A true flight that has neither, as in floor(7x + 5y) exp(x), is doubted too.
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, uneven_fractions
from integray.methods.problem import Problem
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search, together
from integray.methods.search.rounding.jumps import (
    FAINTEST,
    FLIGHT,
    SPACINGS,
    Line,
    excess,
    is_a_last_bit,
    is_meant,
    read,
    tread,
    zoom,
)

LEAST_COST = 256
_GRID = np.linspace(-1, 1, 81)
_SAME = 1e-12
_MOST_ROWS = 4


@dataclass(frozen=True)
class Stairs:
    centre: Floats
    """Normal scores amid the mass, or in the event."""
    direction: Floats
    """From there to the edge of the mass, or to outside the event."""
    budget: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Floats]:
        """Return the share of each steering row that is in doubt."""
        objective = Objective(problem, Coordinates.scores(problem.dimension), self.budget)
        is_continuous = [not variable.is_discrete for variable in problem.domain.owners]
        line = Line(objective, self.centre, self.direction * is_continuous)
        if problem.event:
            return np.array([(yield from _doubt_of_an_event(line))])
        line = line._replace(direction=line.direction * (0.75 + uneven_fractions(problem.dimension) / 2))
        rows = yield from read(objective, line.scores(_GRID))
        log_weights = line.placed(_GRID).log_jacobian + normal.log_density(line.scores(_GRID)) / problem.dimension
        searches = [_doubt(line._replace(row=row), own, log_weights) for row, own in enumerate(rows[:_MOST_ROWS])]
        doubts = yield from together(searches)
        return np.pad(doubts, (0, len(rows) - len(doubts)), constant_values=max(doubts))


def doubt_of_calls(values: Floats, is_event: bool) -> float:
    """Return the share in doubt, going only by values at hand: whether they repeat, and lie a last bit apart."""
    levels = np.unique(values[np.isfinite(values)])
    # They may have been through a logarithm.
    levels = levels[np.diff(levels, prepend=-np.inf) > _SAME * abs(levels)]
    gaps = np.diff(levels)[np.diff(levels > 0) | (not is_event)]
    if len(levels) == len(values) or not (gaps.size and is_a_last_bit(gaps.min())):
        return 0.0
    return 1.0 if is_event else min(gaps.min() / abs(values).mean(), 1) / 2


def _doubt(line: Line, values: Floats, log_weights: Floats) -> Search[float]:
    is_logarithmic = line.objective.problem.job.log_integrand is not None

    def is_alive(own: Floats) -> Bools:
        return own > -np.inf if is_logarithmic else own != 0

    with np.errstate(all="ignore"):
        log_weights = np.where(is_alive(values), log_weights + (values if is_logarithmic else 0), -np.inf)
        weights = np.nan_to_num(np.exp(log_weights - np.nanmax(log_weights)))
        sizes = np.ones(len(values)) if is_logarithmic else np.nan_to_num(abs(values), posinf=0)
        level = sizes @ weights / weights.sum()
    faintest = FAINTEST * level * weights.mean()
    jumps = abs(excess(values)) * np.maximum(weights[1:], weights[:-1])
    edges = np.diff(is_alive(values)) * abs(np.diff(sizes * weights))
    largest, *_, ordinary = np.argsort(-jumps, kind="stable")[:FLIGHT]
    # No pole or lone step can have made a jump so far down the order. A flight down to 0 may fit in one cell.
    for cell, size, side, spacings in [
        (ordinary, jumps[ordinary], None, SPACINGS),
        (edges.argmax(), edges.max(), is_alive, SPACINGS[:2]),
        (largest, jumps[largest], None, SPACINGS[:0]),
    ]:
        low, high = _GRID[np.clip([cell - (not side), cell + 2 - bool(side)], 0, len(_GRID) - 1)]
        if not (size > faintest and (jump := (yield from zoom(line, low, high, FAINTEST * level, side)))):
            continue
        is_rounding = is_a_last_bit(jump.height)
        if not is_rounding and not is_meant(line, jump):
            is_rounding = (yield from tread(line, jump, level, spacings)) > 0
        if is_rounding and jump.height == np.inf:  # a logarithm's fall to nothing
            return edges.max() / weights.mean()
        if is_rounding:
            return min(jump.height / max(level, sizes[cell]), 1) / 2
    return 0.0


def _doubt_of_an_event(line: Line) -> Search[float]:
    """The true boundary lies within half a stair of the jump at which the score changes sign."""
    jump = yield from zoom(line, 0.0, 1.0, 0.0, lambda margins: margins > 0)
    if not jump or (is_meant(line, jump) and not is_a_last_bit(jump.height)):
        return 0.0
    width = yield from tread(line, jump, np.inf, SPACINGS)
    if not width:
        return float(is_a_last_bit(jump.height))
    steepness = 1 + np.linalg.norm(line.scores(np.array([jump.place])))
    return min(float(np.expm1(steepness * width / 2)), 1.0)
