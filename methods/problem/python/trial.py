"""Finding out whether a function can take many points at once.

A function written for one point often runs on a batch without complaint and gives other values, as
`x * np.max([x, y])` does. So a few fixed points are evaluated together and alone, and batches are used only if the
two agree. A function that draws random numbers is judged against its own noise.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from integray.methods.domain import Domain
from integray.methods.domain.argument import Scope, select
from integray.methods.numerics.arrays import Array, Bools
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem.python import portions
from integray.methods.problem.python.calling import Call
from integray.methods.problem.python.conventions import (
    IN_BATCHES,
    Convention,
    Raised,
    in_columns,
    in_rows,
    point_by_point,
    row_by_row,
)
from integray.methods.problem.python.returns import BadReturn

_FEWEST_POINTS = 4
_SPREAD_TOLERANCE = 1e-5  # single precision sums in another order in a batch
_SIZE_TOLERANCE = 1e-11
_REPEATS = 3  # a coin's tosses may repeat by chance
_NOISE_FACTOR = 8
_CONFIRMING_POINTS = 8
_LATE_TOLERANCE = 1e-3
_SIGNS_OF_ONE_POINT = ("Python scalar", "truth value of an array", "a single number")


@dataclass(frozen=True)
class Choice:
    """How a function is to be called."""

    call: Call
    convention: Convention
    checked_by: Convention | None = None
    """For batches, a way of calling it on one point that has given the same values so far."""
    batches_differ: bool = False
    """Whether it ran on a batch, and gave other values than for the same points alone."""
    repeats_draws: bool = False
    """Whether copies of one point in a batch get different values, and the same ones in every call."""
    tried_on: Scope = field(default_factory=dict)

    @property
    def takes_batches(self) -> bool:
        return self.convention in IN_BATCHES

    def portions(self, variables: Scope, count: int) -> list[tuple[Scope, int]]:
        """Return a block in parts that the function has the memory for, each with its count."""
        if not self.takes_batches or count <= portions.SAFE_POINTS or count <= self._most_points:
            return [(variables, count)]
        starts = range(0, count, self._most_points)
        parts = [np.arange(start, min(start + self._most_points, count)) for start in starts]
        return [(select(variables, part), len(part)) for part in parts]

    @functools.cached_property
    def _most_points(self) -> int:
        def call_on(count: int) -> None:
            _Trial(self.call, select(self.tried_on, np.arange(count) % _FEWEST_POINTS)).attempt(self.convention)

        return portions.most_points(call_on, [*self.call.fixed_arguments, *portions.named_by(self.call.function)])


def trial_points(domain: Domain, spread: float = 1.0) -> Scope:
    """Return the same few ordinary points for every run of a job. A `spread` below 1 draws them to the median.

    Their number differs from the length of every other axis, so that a sum over the wrong one cannot fit by luck.
    """
    names = domain.names
    shapes = [*map(names.shape_read, names.variables), *(value.shape for value in names.parameters.values())]
    lengths = {length for shape in shapes for length in shape}
    count = _FEWEST_POINTS
    while count in lengths:
        count += 1
    strata = np.tile(np.arange(count), (domain.dimension, 1))
    rng = np.random.default_rng(0)
    uniforms = (rng.permuted(strata, axis=1) + rng.uniform(0.2, 0.8, strata.shape)) / count
    return domain.place(UniformPoints(spread * uniforms + (1 - spread) / 2)).values


def choose(calls: Sequence[Call], points: Scope, vectorized: bool) -> Choice:
    """Return the first of the calls that works, in the quickest way that gives each point its own value.

    If none works, the choice is the one whose failure says most, and the run will meet that failure.
    """
    if not vectorized and len(calls) == 1:
        return Choice(calls[0], point_by_point)
    for call in calls:
        trial = _Trial(call, points)
        if choice := trial.choice(vectorized):
            is_unchecked = choice.takes_batches and not choice.checked_by
            return replace(choice, tried_on=points, repeats_draws=is_unchecked and trial.repeats_draws())
    if vectorized and not trial.wants_one_point:
        return Choice(calls[-1], in_rows, tried_on=points)
    return Choice(calls[-1], point_by_point)


def differs_alone(choice: Choice, variables: Scope, rows: Array) -> bool:
    """Return whether a batch's most unusual values change when their points are evaluated alone.

    The trial's points may all have missed the part of the domain in which a batch makes a difference.
    """
    assert choice.checked_by is not None
    finite = np.flatnonzero(np.isfinite(rows[0]))
    if len(finite) < 2:
        return False
    deviations = abs(rows[0, finite] - np.median(rows[0, finite].real))
    most_unusual = finite[[np.argmax(deviations)]]
    if not _changed(choice.call, choice.checked_by, variables, rows, most_unusual).any():
        return False
    # Beside a pole rounding alone can change one value, and a random function changes by itself.
    unusual = finite[deviations >= min(deviations.max(), np.finfo(float).tiny)]
    others = unusual[:: max(len(unusual) // _CONFIRMING_POINTS, 1)]
    changed = _changed(choice.call, choice.checked_by, variables, rows, others)
    if changed.mean() < 0.5:
        return False
    first, count = choice.portions(variables, rows.shape[1])[0]
    again = _Trial(choice.call, first).attempt(choice.convention)
    return again is not None and np.array_equal(again, rows[:, :count], equal_nan=True)


def _changed(call: Call, alone: Convention, variables: Scope, rows: Array, points: Array) -> Bools:
    values = _Trial(call, select(variables, points)).attempt(alone)
    if values is None:
        return np.zeros(len(points), bool)
    return ~np.isclose(values[0], rows[0, points], rtol=_LATE_TOLERANCE, atol=0)


class _Trial:
    """One call, tried on the same points in several ways."""

    def __init__(self, call: Call, points: Scope) -> None:
        self._call = call
        self._points = points
        self._count = next(iter(points.values())).shape[-1]
        self.wants_one_point = False
        """Whether it has failed as a function of one point does on an array."""

    def attempt(self, convention: Convention, points: Scope | None = None) -> Array | None:
        """Return the function's rows, or None if it fails when called in this way."""
        try:
            evaluated = convention(self._call, points or self._points, self._count)
        except (Raised, BadReturn) as failure:
            cause = str(getattr(failure, "error", failure))
            self.wants_one_point |= any(sign in cause for sign in _SIGNS_OF_ONE_POINT)
            return None
        if len(evaluated.exceptions) == self._count:
            return None
        return evaluated.rows

    def choice(self, vectorized: bool) -> Choice | None:
        """Return None if the function fails in every way."""
        if not vectorized:
            return None if self.attempt(point_by_point) is None else Choice(self._call, point_by_point)
        together = self.attempt(in_rows)
        if together is None:
            return self._without_rows()
        single_rows = self.attempt(row_by_row)
        if _agree(together, single_rows):
            return Choice(self._call, in_rows, checked_by=row_by_row)
        alone = self.attempt(point_by_point)
        if _agree(together, alone):
            return Choice(self._call, in_rows, checked_by=point_by_point)
        if alone is None:
            return self._for_arrays_only(single_rows)
        if self._is_noise(together, alone):
            return Choice(self._call, in_rows)
        if _agree(self.attempt(in_columns), alone):
            return Choice(self._call, in_columns, checked_by=point_by_point)
        return Choice(self._call, point_by_point, batches_differ=True)

    def repeats_draws(self) -> bool:
        return _agree(self.attempt(in_rows), self.attempt(in_rows)) and self._varies_along_a_batch()

    def _without_rows(self) -> Choice | None:
        alone = self.attempt(point_by_point)
        if alone is None:
            return None if self.attempt(row_by_row) is None else Choice(self._call, row_by_row)
        has_more_axes = len(alone) > 1 or any(values.ndim > 1 for values in self._points.values())
        if has_more_axes and _agree(self.attempt(in_columns), alone):
            return Choice(self._call, in_columns, checked_by=point_by_point)
        return Choice(self._call, point_by_point)

    def _for_arrays_only(self, single_rows: Array | None) -> Choice:
        # A generator that is seeded in the function would give every single row the same draw, so noise keeps batches.
        if single_rows is None or self._varies_along_a_batch():
            return Choice(self._call, in_rows)
        return Choice(self._call, row_by_row, batches_differ=True)

    def _varies_along_a_batch(self) -> bool:
        """Return whether copies of one point in a batch get different values."""
        for point in range(min(_REPEATS, self._count)):
            rows = self.attempt(in_rows, select(self._points, np.full(self._count, point)))
            if rows is not None and not _agree(rows, np.repeat(rows[:, :1], self._count, axis=1)):
                return True
        return False

    def _is_noise(self, together: Array, alone: Array) -> bool:
        """Return whether the function's own draws, made afresh for each point, explain the difference."""
        repeats = [self.attempt(in_rows) for _ in range(_REPEATS)]
        changes = [abs(again - together) for again in repeats if again is not None and again.shape == together.shape]
        noise = np.nan_to_num(changes).max(initial=0.0)
        if not noise or alone.shape != together.shape:
            return False
        return np.nan_to_num(abs(alone - together)).max() <= _NOISE_FACTOR * noise and self._varies_along_a_batch()


def _agree(first: Array | None, second: Array | None) -> bool:
    """Return whether both exist and are equal up to rounding, each output on its own scale."""
    if first is None or second is None or first.shape != second.shape:
        return False
    finite = np.isfinite(first)
    if (finite != np.isfinite(second)).any():
        return False
    for own, other, kept in zip(first, second, finite, strict=True):
        if kept.any():
            spread = abs(own[kept] - own[kept][0]).max()
            tolerance = _SPREAD_TOLERANCE * spread + _SIZE_TOLERANCE * abs(own[kept]).max()
            if abs(own[kept] - other[kept]).max() > tolerance:
                return False
    return True
