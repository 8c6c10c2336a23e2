"""Evaluated points, kept for fitting proposals to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from integray.methods.estimation.priority_sampling import thin
from integray.methods.numerics.arrays import Array, Bools, Floats, Ints, log_sum_exp
from integray.methods.numerics.scaled import Values
from integray.methods.problem import Problem

MOST_STEERING_ROWS = 16

NOTHING = -1e29  # a likelihood may say -1e30 or -1e300 where it means -inf


def steering_rows(problem: Problem, rows: int) -> Ints:
    """Return the rows of a problem's values that a proposal should serve: the outputs and controls, or a spread."""
    first_control = rows - len(problem.job.controls)
    outputs = first_control - problem.histograms.row_count - len(problem.expectations)
    differences = np.arange(0)
    if problem.differentiator:  # a difference has mass beside an event, or outside a support
        outputs -= problem.differentiator.error_rows
        differences = outputs + len(problem.expectations) + np.array(problem.differentiator.differenced, int)
    served = np.concatenate(
        [np.arange(outputs + problem.steering_expectations), differences, np.arange(first_control, rows)]
    )
    if len(served) <= MOST_STEERING_ROWS:
        return served
    return served[np.linspace(0, len(served) - 1, MOST_STEERING_ROWS).astype(int)]


def steering_logs(problem: Problem, values: Values) -> Floats:
    return _logs(values, steering_rows(problem, len(values.rows)))


def _logs(values: Values, rows: Ints) -> Floats:
    logs = np.array([values.logs(row) for row in rows])
    logs[logs <= NOTHING] = -np.inf
    return logs


def blend(logs: Floats, log_scales: Floats) -> Floats:
    """Return the logarithm of the length of the vector of outputs, each in units of its own scale."""
    if len(logs) == 1:
        return logs[0]
    return log_sum_exp(2 * (logs - log_scales[:, None])) / 2


@dataclass(frozen=True)
class Draws:
    """A weighted sample. Every field has one column for each point."""

    scores: Floats
    logs: Floats
    """The logarithm of |integrand on the cube|, for each row that was kept."""
    signs: Floats
    """0 for a stand-in."""
    margins: Floats
    """An event's margins; no rows otherwise."""
    log_intensity: Floats
    """The logarithm of the number of points that were drawn for each unit of the cube's volume here."""
    log_kept: Floats
    """The logarithm of the chance that the point survived thinning."""

    @classmethod
    def of(cls, scores: Floats, values: Values, rows: Ints, log_weight: Floats, drawn: int) -> "Draws":
        """Keep some rows of values that include exp(log_weight), from a sample of `drawn` points in all."""
        logs = _logs(values, rows) - log_weight
        signs = np.copysign(1.0, values.rows[rows])  # a mantissa that has rounded to 0 keeps its sign
        margins = np.empty((0, values.count)) if values.margins is None else values.margins
        return cls(scores, logs, signs, margins, np.log(drawn) - log_weight, np.zeros(values.count))

    @classmethod
    def stand_ins(
        cls, scores: Floats, log_heights: Floats, log_masses: Floats, log_scales: Floats, margins: int = 0
    ) -> "Draws":
        """Return points that stand for these masses, and at which only the `blend` of the rows is known."""
        count = scores.shape[1]
        logs = np.full((len(log_scales), count), -np.inf)
        logs[0] = log_heights + log_scales[0] * (len(log_scales) > 1)  # several rows are in units of their scales
        return cls(
            scores, logs, np.zeros_like(logs), np.zeros((margins, count)), log_heights - log_masses, np.zeros(count)
        )

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in fields))

    @classmethod
    def averaged(cls, samples: Sequence["Draws"]) -> "Draws":
        """Join samples of which each stands for the whole mass."""
        joined = cls.joined(samples)
        return replace(joined, log_intensity=joined.log_intensity + np.log(len(samples)))

    @property
    def count(self) -> int:
        return self.scores.shape[1]

    @property
    def is_stand_in(self) -> Bools:
        return self.signs[0] == 0

    @property
    def log_volumes(self) -> Floats:
        """The logarithm of the share of the cube that each point stands for."""
        return -self.log_intensity - self.log_kept

    def log_masses(self, log_scales: Floats) -> Floats:
        return blend(self.logs, log_scales) + self.log_volumes

    def log_totals(self) -> Floats:
        """Return the logarithm of ∫|row| for each row, or 0 for one that was 0 at every point."""
        if not self.count:
            return np.zeros(len(self.logs))
        totals = log_sum_exp(self.logs + self.log_volumes, axis=1)
        return np.where(np.isfinite(totals), totals, 0.0)

    def take(self, columns: Array) -> "Draws":
        return Draws(*(array.take(columns, axis=-1) for array in vars(self).values()))

    def kept_by_chance(self, columns: Array, log_chances: Floats) -> "Draws":
        """Return these points, each standing also for those like it that were dropped."""
        taken = self.take(columns)
        return replace(taken, log_kept=taken.log_kept + log_chances)

    def thinned(self, sizes: Floats, capacity: int, rng: np.random.Generator) -> "Draws":
        kept, chances = thin(sizes, capacity, rng)
        return self.kept_by_chance(kept, np.log(chances))
