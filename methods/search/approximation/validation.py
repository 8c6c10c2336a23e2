"""The integrand's signed values in fixed units, and the points at which an approximation of them is tested."""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.estimation.importance_weights import normalised
from integray.methods.estimation.priority_sampling import thin
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.numerics.scaled import LOG_TWO
from integray.methods.problem import Problem
from integray.methods.proposals.control import Control, Surrogate
from integray.methods.proposals.draws import Draws, steering_rows
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.approximation.axes import RARE
from integray.methods.search.objective import Objective
from integray.methods.search.queries import VALUES, Query, Search
from integray.methods.search.summands.summand import LocatedSummand
from integray.methods.search.survey import Survey

_MOST_SHARE = 1 / 16  # of the budget
_HEAVIEST = 0.1  # the share of the mass that one point may stand for
_CHOICES_A_POINT = 8
_WIDEST_SHIFT = 1020  # in powers of 2
_LARGEST_VALUE = 1e120  # its square must not overflow


class Scaled:
    """The rows of the integrand on the cube, each in units of a power of 2, on an objective's budget."""

    def __init__(self, objective: Objective, exponent: Floats) -> None:
        self._objective = objective
        self.exponent = exponent

    @property
    def left(self) -> int:
        return self._objective.left

    def at(self, coordinates: Coordinates, points: Floats) -> Search[Floats]:
        """Return the values, (rows, ...), at points that are (dimension, ...)."""
        answer = yield from _read(self._objective, coordinates, points.reshape(len(points), -1))
        return in_units(answer, self.exponent).reshape(-1, *points.shape[1:])


def _read(objective: Objective, coordinates: Coordinates, points: Floats) -> Search[Floats]:
    objective.left -= points.shape[1]
    assert objective.left >= 0, "a search must check its budget first"
    (answer,) = yield [Query(coordinates, np.ascontiguousarray(points), VALUES)]
    return answer


def in_units(answer: Floats, units: Floats) -> Floats:
    """Return the answer to a query for `VALUES`, with each row in units of a power of 2."""
    mantissas, exponents = answer.reshape(2, len(units), -1)
    values = mantissas * np.exp2(np.minimum(exponents - units[:, None], _WIDEST_SHIFT))
    return values.clip(-_LARGEST_VALUE, _LARGEST_VALUE)


def units_of(logs: Floats, log_volumes: Floats | float) -> Floats:
    """Return the power of 2 that is nearest to the integral of each row's size."""
    log_sizes = log_sum_exp(logs + log_volumes, axis=1)
    return np.where(log_sizes > -np.inf, np.rint(log_sizes / LOG_TWO), 0.0)


@np.errstate(divide="ignore")
def logs_of(answer: Floats) -> Floats:
    """Return the logarithms of the sizes in the answer to a query for `VALUES`."""
    mantissas, exponents = np.split(answer, 2)
    return np.log(abs(mantissas)) + exponents * LOG_TWO


def _draws_of(site: LocatedSummand, like: Draws) -> Draws:
    """Return a site's typical points, which together stand for its mass."""
    count = len(site.log_heights)
    blank = like.take(np.zeros(count, np.int64))
    log_intensity = site.log_heights - site.log_mass + np.log(count)
    return replace(blank, scores=site.scores, log_intensity=log_intensity, log_kept=np.zeros(count))


@dataclass(frozen=True)
class Validation:
    draws: Draws
    values: Floats
    """Every row at those points, in the units of `exponent`."""
    exponent: Floats
    far_count: int = 0
    """How many of the last points were added in the outskirts."""

    @classmethod
    def at(
        cls, problem: Problem, draws: Draws, survey: Survey, objective: Objective, rng: np.random.Generator
    ) -> Search["Validation"]:
        """Evaluate the draws again, since they keep only the logarithms of some rows, and points of each site."""
        most = int(_MOST_SHARE * objective.left)
        if draws.count > most:
            sizes = np.sqrt(normalised(draws.log_masses(draws.log_totals())))
            # Nothing else shows a light mode, so the modes have as much room as the rest.
            sizes += draws.is_stand_in * sizes.sum() / max(draws.is_stand_in.sum(), 1)
            draws = draws.thinned(sizes, most, rng)
        draws = Draws.joined([draws, *(_draws_of(site, draws) for site in survey.structure.located[:most])])
        answer = yield from _read(objective, Coordinates.scores(len(draws.scores)), draws.scores)
        logs = logs_of(answer)
        # The mass that a search gives to a mode or a site can be far too large, as beside a step.
        shares = (logs[steering_rows(problem, len(logs))] - survey.log_scales[:, None]).max(axis=0) + draws.log_volumes
        draws = replace(draws, log_intensity=draws.log_intensity + np.maximum(shares - np.log(_HEAVIEST), 0))
        exponent = units_of(logs, draws.log_volumes)
        return cls(draws, in_units(answer, exponent), exponent)

    @property
    def volumes(self) -> Floats:
        return np.exp(self.draws.log_volumes)

    @property
    def far_scores(self) -> Floats:
        return self.draws.scores[:, self.draws.count - self.far_count :]

    def joined(self, other: "Validation") -> "Validation":
        return Validation(
            Draws.joined([self.draws, other.draws]), np.hstack([self.values, other.values]), self.exponent
        )

    def squared_errors(self, residuals: Floats) -> Floats:
        """Return each entry's part in the variance of one point, if half follow |f| and half are uniform.

        A place that no run will visit costs only the mass that is misjudged there.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            visits = np.maximum(self.volumes * (1 + abs(self.values)), RARE)
            squares = (self.volumes * residuals) ** 2 / visits
        return np.where(np.isnan(squares), np.inf, squares)

    def error(self, residuals: Floats) -> float:
        return float(np.sqrt(self.squared_errors(residuals).sum(axis=1).max()))

    def typical(self, count: int, rng: np.random.Generator, power: float = 0.5) -> Ints:
        """Return distinct points, drawn by a power of their mass. Under the root, light parts get some."""
        sizes = (abs(self.values).sum(axis=0) * self.volumes) ** power
        return np.argsort(-sizes / rng.exponential(size=len(sizes)))[:count]

    def far_apart(self, count: int, rng: np.random.Generator) -> Ints:
        """Return typical points, each the farthest from those before it, so that every peak is likely to get one."""
        choices = self.typical(_CHOICES_A_POINT * count, rng)
        return self._spread(choices, count)

    def outermost(self, count: int) -> Ints:
        """Return points of the outskirts that are far apart, starting from the one farthest out in every coordinate."""
        centre = self.draws.scores @ normalised(self.draws.log_volumes + np.log(abs(self.values).sum(axis=0) + 1e-300))
        order = np.argsort(-np.median(abs(self.far_scores - centre[:, None]), axis=0))
        return self._spread(self.draws.count - self.far_count + order[: _CHOICES_A_POINT * count], count)

    def _spread(self, choices: Ints, count: int) -> Ints:
        scores = self.draws.scores[:, choices]
        distances = np.full(len(choices), np.inf)
        chosen = []
        for _ in range(min(count, len(choices))):
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, np.square(scores - scores[:, chosen[-1:]]).sum(axis=0))
        return choices[chosen]

    def every_other(self) -> "Validation":
        kept = np.arange(0, self.draws.count, 2)
        return Validation(
            self.draws.kept_by_chance(kept, np.full(len(kept), -LOG_TWO)), self.values[:, kept], self.exponent
        )

    def thinned(self, count: int, rng: np.random.Generator) -> "Validation":
        kept, chances = thin(np.sqrt(abs(self.values).sum(axis=0) * self.volumes), count, rng)
        return Validation(self.draws.kept_by_chance(kept, np.log(chances)), self.values[:, kept], self.exponent)

    def control(self, problem: Problem, surrogate: Surrogate, residuals: Floats, bias: float) -> Control:
        rows = steering_rows(problem, len(residuals))
        with np.errstate(divide="ignore"):
            logs = np.log(abs(residuals[rows])) + LOG_TWO * self.exponent[rows, None]
        # Several sets of the points each stand for the whole mass, so their sum serves only where values may cancel.
        may_cancel = (self.values.min(axis=1) < 0) & (self.values.max(axis=1) > 0)
        biases = bias * np.maximum(np.where(may_cancel, abs(self.values) @ self.volumes, 0), abs(surrogate.integral()))
        misfit = replace(self.draws, logs=logs, signs=np.copysign(1.0, residuals[rows]))
        price = surrogate.price / problem.integrand.least_price
        return Control(surrogate, self.exponent, biases, misfit, self.error(residuals), price)
