"""Tensor-train cross interpolation, which builds a tensor train from the integrand's values along a few lines.

1. Unless a small sample of its matrix shows a high rank, find panels for each axis, along lines through typical points.
2. Sweep over the axes. At each, evaluate every node between the pivots of the axes before it and of those after it,
   and take the rows of nearly the largest volume as the next pivots.
3. Test the train on the validation points. The worst of them join the pivots, which raises the ranks and leads the
   train to peaks that it has not seen. Refine the nodes as the error falls, and sweep back.

It ends at rounding error, when the error stops falling, or when the budget is spent.

Sources: Oseledets and Tyrtyshnikov (2010); Dolgov and Savostyanov (2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.problem import Problem
from integray.methods.proposals.control import Control
from integray.methods.proposals.transforms.coordinates import SCORE, SEGMENT, Coordinates
from integray.methods.search.approximation.axes import Anchors, Refinement, Resolution, Unsuitable
from integray.methods.search.approximation.outskirts import along_diagonals, with_outskirts
from integray.methods.search.approximation.validation import Scaled, Validation
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search, together
from integray.methods.surrogates.chebyshev import Panels
from integray.methods.surrogates.tensor_train import TensorTrain

_RANK_PROBES = 48
_FEWEST_PROBES = 16
_PROBED_RANK = 8
_LOW_RANK = 1e-3  # the most that this rank may leave of the probes' matrix
_LINES = 5
_OUTER_LINES = 2
_FEWEST_LINES = 3
_FREE_ANCHORS = 16
_AMPLE = 2**15  # a budget that pays for all the lines
_MOST_POINTS_AN_AXIS = 2**15
_WORST_AXIS = 1e-5
_ROUNDING = 1e-13  # sampling the residual takes off two more digits
_STALLED = 1e-9  # a train that stops improving above this has not met rounding
_FIRST_TOLERANCE = 1e-4
_NODE_LEAD = 1e-4  # the nodes resolve this share of the last sweep's error, since the next may gain as much
_RANK_GROWTH = 0.5
_PROGRESS = 2.0
_NOISE_PROBES = 32
_NOISE_STEP = 1e-12
_NOISE_GRAIN = 2.0**-47  # so that the three points of a difference are evenly spaced in doubles
_DRIFT_SHARE = 1 / 4  # of the last change, which the next sweep is expected to make again
_TELLING_RANK = 12
_HOPELESS = 0.1  # an error that should have been passed at that rank
_HOPELESS_SHARE = 1 / 32  # of the budget: a hopeless train that took less gets another try
_RANK_NOISE = 2e-15
# Pivots are chosen under a power of the normal density. A lower one favours a distribution's tails. An interval's
# integrand has the density's reciprocal as a factor, which a lower power would follow out for ever.
_TAIL_WEIGHT = 0.7
_SWAP_GAIN = 1.05
_MOST_SWAPS = 30


class Fit(NamedTuple):
    control: Control
    worst: Ints
    """Validation points where it is poor."""
    far_scores: Floats | None
    """Points in the outskirts, which the residual's proposal should reach, unless the cube's own do."""

    @property
    def error(self) -> float:
        return self.control.error


@dataclass(frozen=True)
class Cross:
    problem: Problem
    validation: Validation
    objective: Objective
    rng: np.random.Generator
    most_rank: int
    insists: bool = False
    """Whether to go on with an integrand that the first signs say is unsuitable."""
    held_out: Validation | None = None
    """Points for the last test alone. The few validation points in a tail all become pivots, and then show no error."""

    def search(self) -> Search[Fit | None]:
        """Return the best train found, or None if there is none worth trying."""
        budget = self.objective.left
        if not (self.insists or (yield from self._has_low_rank())):
            return None
        anchors = self.validation.far_apart(_LINES if budget > _AMPLE else _FEWEST_LINES, self.rng)
        cross = self
        if self.problem.dimension > 1:  # refining a single axis goes as far out as the mass does
            validation = yield from with_outskirts(self.validation, self._integrand, self.rng)
            unseen = yield from along_diagonals(self.validation, self._integrand, self.rng)
            cross = replace(self, validation=validation, held_out=unseen)
            anchors = np.append(anchors, cross.validation.outermost(_OUTER_LINES * (budget > _AMPLE)))
        best = yield from cross._fit(anchors)
        # What a train misses may be a feature that none of the lines crossed.
        while best and best.error > _STALLED and self._affords_another(best, budget):
            anchors = np.append(anchors, best.worst)
            other = yield from cross._fit(anchors)
            if other is None or other.error > best.error / _PROGRESS:
                break
            best = other
        if best is None or (best.error > _HOPELESS and not self.insists):
            return None
        return best

    def _affords_another(self, fit: Fit, budget: int) -> bool:
        share = _HOPELESS_SHARE if fit.error > _HOPELESS else 1 / 2
        return budget - self.objective.left < share * budget

    @property
    def _integrand(self) -> Scaled:
        return Scaled(self.objective, self.validation.exponent)

    def _has_low_rank(self) -> Search[bool]:
        """Join the first half of some typical points to the second half of each, and look at that matrix's spectrum."""
        dimension = self.problem.dimension
        chosen = self.validation.typical(min(_RANK_PROBES, int(np.sqrt(self.objective.left / 16))), self.rng)
        if dimension <= 2 or len(chosen) < _FEWEST_PROBES:  # a train of two cores is cheap at any rank
            return True
        scores = self.validation.draws.scores[:, chosen]
        is_first = (np.arange(dimension) < dimension // 2)[:, None, None]
        points = np.where(is_first, scores[:, :, None], scores[:, None, :])
        matrix = (yield from self._integrand.at(Coordinates.scores(dimension), points)).sum(axis=0)
        for axis in (0, 1, 0, 1):
            matrix = matrix / np.maximum(abs(matrix).sum(axis=axis, keepdims=True), 1e-300)
        spectrum = np.linalg.svd(matrix, compute_uv=False)
        # A wave's spectrum is level at first, and then falls steeply. Beyond a quarter of the probes any spectrum does.
        ranks = np.arange(_PROBED_RANK, max(_PROBED_RANK, len(chosen) // 4) + 1)
        return bool((spectrum[ranks] <= _LOW_RANK ** (ranks / _PROBED_RANK) * spectrum[0]).any())

    def _fit(self, anchors: Ints) -> Search[Fit | None]:
        axes = yield from self._axes(anchors)
        if axes is None:
            return None
        validation = self.validation
        coordinates = Coordinates(np.array([SCORE if axis.in_scores else SEGMENT for axis in axes]))
        places = coordinates.of_scores(validation.draws.scores)
        noise = yield from self._own_rounding(coordinates, places)
        best, drift = yield from self._best_train(axes, coordinates, places)
        if best is None:
            return None
        residuals = validation.values - best.at_coordinates(places)
        bias = (
            noise
            + drift
            + sum(axis.hidden_error for axis in axes)
            + self.problem.domain.rounding(coordinates.kinds == SCORE)
        )
        worst = self._worst(validation.squared_errors(residuals), _FEWEST_LINES)
        far_scores = validation.far_scores if any(axis.in_scores for axis in axes) else None
        if self.held_out:
            missed = self.held_out.values - best.at_coordinates(coordinates.of_scores(self.held_out.draws.scores))
            validation, residuals = validation.joined(self.held_out), np.hstack([residuals, missed])
        return Fit(validation.control(self.problem, best, residuals, bias), worst, far_scores)

    def _own_rounding(self, coordinates: Coordinates, places: Floats) -> Search[float]:
        """Return the integrand's relative rounding error at a point, from second differences over tiny steps.

        That averages away. But its constants were rounded as badly as its other terms, and their error does not.
        """
        chosen = self.validation.typical(min(_NOISE_PROBES, self.objective.left // 64), self.rng, power=1.0)
        if not chosen.size:
            return 0.0
        steps = _NOISE_STEP * self.rng.uniform(-1, 1, (len(places), 1, len(chosen))) * np.array([[-1], [0], [1]])
        centres = np.round(places[:, None, chosen] / _NOISE_GRAIN) * _NOISE_GRAIN
        values = yield from self._integrand.at(coordinates, centres + np.round(steps / _NOISE_GRAIN) * _NOISE_GRAIN)
        sizes = abs(values[:, 1]).sum(axis=0)
        relative = abs(np.diff(values, 2, axis=1)[:, 0]).sum(axis=0)[sizes > 0] / sizes[sizes > 0]
        return float(np.median(relative)) if relative.size else 0.0

    def _worst(self, squares: Floats, count: int) -> Ints:
        """Return points drawn by their errors. The very worst would all lie in one place."""
        return np.argsort(-squares.max(axis=0) / self.rng.exponential(size=squares.shape[1]))[:count]

    def _axes(self, anchors: Ints) -> Search[list[Resolution] | None]:
        dimension = self.problem.dimension
        for_sweeps = self.objective.left // 2
        in_scores = Coordinates.values(self.problem.domain).kinds == SCORE
        resolutions: list[Resolution] = []
        for group in (range(1), range(1, dimension)):  # one axis is enough to turn most unsuitable integrands away
            sharing = max(dimension - group.start, 1)
            budget = min((self.objective.left - for_sweeps) // sharing, _MOST_POINTS_AN_AXIS)
            found = yield from together(self._axis(axis, anchors, in_scores[axis], budget) for axis in group)
            resolutions += [axis for axis in found if axis and (self.insists or axis.error < _WORST_AXIS)]
            if len(resolutions) < group.stop:
                return None
        return resolutions

    def _axis(self, axis: int, anchors: Ints, in_scores: bool, budget: int) -> Search[Resolution | None]:
        dimension = self.problem.dimension
        kinds = np.full(dimension, SCORE)
        kinds[axis] = SCORE if in_scores else SEGMENT
        coordinates = Coordinates(kinds)
        if dimension == 1:  # all lines are one, so any number of anchors are free
            anchors = np.union1d(anchors, self.validation.far_apart(_FREE_ANCHORS, self.rng))
        through = coordinates.of_scores(self.validation.draws.scores[:, anchors])
        values = self.validation.values[:, anchors]
        calls = len(anchors) if dimension > 1 else 1

        def read(places: Floats, lines: Ints) -> Search[Floats]:
            rows, columns = np.divmod(lines, len(anchors))
            distinct, columns = np.unique(columns % calls, return_inverse=True)
            points = np.repeat(through[:, distinct, None], places.size, axis=2)
            points[axis] = places.ravel()
            found = yield from self._integrand.at(coordinates, points)
            return found[rows, columns].reshape(-1, *places.shape)

        blurred = np.zeros(2)
        precision = self.problem.precision
        if in_scores and not (precision and precision.sharpens(axis)):
            blurred = self.problem.domain.blurred_tails(self.validation.draws.scores[:, anchors[0]], axis)
        known = Anchors(np.tile(through[axis], len(values)), values.ravel(), len(values), calls, blurred)
        refinement = Refinement(read, known, in_scores, budget, self.insists)
        try:
            return (yield from refinement.search())
        except Unsuitable as reason:
            if not reason.is_an_end:
                return None
        return (yield from self._axis(axis, anchors, True, refinement.left))

    def _best_train(
        self, axes: list[Resolution], coordinates: Coordinates, places: Floats
    ) -> Search[tuple[TensorTrain | None, float]]:
        """Also return an allowance for error that the validation points do not see.

        They are shown to be blind when a sweep moves the integral by more than the error that they found before it.
        """
        validation = self.validation
        drift = 0.0
        powers = [_TAIL_WEIGHT if variable.is_distribution else 1.0 for variable in self.problem.domain.owners]
        sweeper = _Sweeper(self._integrand, coordinates, np.array(powers), len(validation.values), self.most_rank)
        squares = validation.squared_errors(validation.values)
        best: TensorTrain | None = None
        least, integral = np.inf, None
        tolerance = _FIRST_TOLERANCE if len(axes) > 1 else 0.0
        setbacks = 0
        while max(least, drift) > _ROUNDING and setbacks < 1 + (least > _STALLED) + self.insists:
            bases = [axis.basis(tolerance) for axis in axes]
            rank = sweeper.rank
            worst = self._worst(squares, max(2, int(_RANK_GROWTH * rank)))
            joining = np.vstack([squares[:, worst].argmax(axis=0), places[:, worst]])
            while joining.size and sweeper.cost(bases, joining.shape[1]) > self.objective.left:
                joining = joining[:, :-1]
            if not joining.size or (train := (yield from sweeper.sweep(bases, joining))) is None:
                break
            residuals = validation.values - train.at_coordinates(places)
            squares = validation.squared_errors(residuals)
            error = validation.error(residuals)
            is_young = rank < sweeper.rank < _TELLING_RANK
            setbacks = (setbacks + 1) * (error > least / _PROGRESS and not is_young)
            latest = train.integral()
            change = 0.0 if integral is None else float(abs(latest - integral).max())
            if error < least:
                drift = _DRIFT_SHARE * change * (change > max(least, _ROUNDING))
                best, least, integral = train, error, latest
            elif len(axes) == 1:  # every sweep reads the whole line, so one that agrees has confirmed the last
                drift = min(drift, _DRIFT_SHARE * change)
            if sweeper.rank >= _TELLING_RANK and least > _HOPELESS and not self.insists:
                break
            tolerance = min(tolerance, _NODE_LEAD * least)
        return best, drift


class _Sweeper:
    """The pivots, from sweep to sweep. The row of the problem counts as a first axis, whose nodes are its indices.

    Everything is held in the order of the next sweep, so a sweep back is a sweep forward over the axes reversed.
    """

    def __init__(self, integrand: Scaled, coordinates: Coordinates, powers: Floats, rows: int, most_rank: int) -> None:
        self._integrand = integrand
        self._coordinates = coordinates
        self._rows = rows
        self._most_rank = most_rank
        self._powers = np.append(0.0, np.where(coordinates.kinds == SCORE, powers, 0.0))
        count = len(self._powers)
        self._ahead = [np.empty((count - 1 - axis, 0)) for axis in range(count - 1)]
        self.sweeps = 0

    @property
    def rank(self) -> int:
        return max(pivots.shape[1] for pivots in self._ahead)

    @property
    def _order(self) -> slice:
        return slice(None, None, -1 if self.sweeps % 2 else 1)

    def cost(self, bases: Sequence[Panels], joining: int) -> int:
        """Return the most evaluations that the next sweep can take."""
        widths = [pivots.shape[1] + joining for pivots in self._ahead] + [1]
        total = 0
        rank = 1
        for nodes, width in zip(self._grids(bases), widths, strict=True):
            total += rank * len(nodes) * width
            rank = min(rank * len(nodes), width, self._most_rank)
        return total

    def sweep(self, bases: list[Panels], joining: Floats) -> Search[TensorTrain | None]:
        """Return the next train, or None if the integrand was 0 on all the lines of some axis."""
        order = self._order
        joining = joining[order]
        powers = self._powers[order]
        behind = np.empty((0, 1))
        passed = []
        cores = []
        for axis, nodes in enumerate(self._grids(bases)):
            starts = np.vstack([np.repeat(behind, len(nodes), axis=1), np.tile(nodes, behind.shape[1])])
            is_last = axis == len(self._ahead)
            ends = np.empty((0, 1)) if is_last else np.hstack([self._ahead[axis], joining[axis + 1 :]])
            core = yield from self._matrix(starts, ends)
            if not is_last:
                log_weights = -powers[: axis + 1] @ np.square(starts) / 2
                skeleton = _skeleton(core, np.exp(log_weights - log_weights.max()), self._most_rank)
                if skeleton is None:
                    return None
                pivots, core = skeleton
                behind = starts[:, pivots]
                passed.append(behind[::-1])
            cores.append(core.reshape(-1, len(nodes), core.shape[1]))
        if self.sweeps % 2:
            cores = [core.T for core in cores[::-1]]
        self._ahead = passed[::-1]
        self.sweeps += 1
        return TensorTrain.through(cores[0][0], bases, cores[1:])

    def _grids(self, bases: Sequence[Panels]) -> list[Floats]:
        return [np.arange(self._rows, dtype=float), *(basis.nodes for basis in bases)][self._order]

    def _matrix(self, starts: Floats, ends: Floats) -> Search[Floats]:
        """Return the integrand at each start joined to each end."""
        points = np.empty((len(starts) + len(ends), starts.shape[1], ends.shape[1]))
        points[: len(starts)] = starts[:, :, None]
        points[len(starts) :] = ends[:, None, :]
        points = points[self._order]
        values = yield from self._integrand.at(self._coordinates, points[1:])
        return np.take_along_axis(values, points[:1].astype(np.int64), axis=0)[0]


def _skeleton(matrix: Floats, weights: Floats, most_rank: int) -> tuple[Ints, Floats] | None:
    """Return some rows of a matrix, and the coefficients that give all its rows from those."""
    heights = abs(matrix * weights[:, None]).max(axis=0)
    if not (heights > 1e-200).any():
        return None
    matrix = matrix[:, heights > 1e-200] / heights[heights > 1e-200]
    _, spectrum, directions = np.linalg.svd(np.linalg.qr(matrix * weights[:, None], mode="r"), full_matrices=False)
    rank = min(np.count_nonzero(spectrum > _RANK_NOISE * spectrum[0]), most_rank)
    # The basis is formed from the unweighted rows, so that the light ones keep their digits.
    basis = matrix @ (directions[:rank].T / spectrum[:rank])
    rows = _largest_volume(basis * weights[:, None])
    pivots = basis[rows] * weights[rows, None]
    return rows, np.linalg.solve(pivots.T, basis.T).T * weights[rows]


def _largest_volume(basis: Floats) -> Ints:
    """Return rows whose determinant no swap of one row can raise by much (Goreinov and others 2010)."""
    rank = basis.shape[1]
    rows = lapack.dgeqp3(basis.T)[1][:rank].astype(np.int64) - 1  # SciPy's `qr` takes longer to check its arguments
    shares = np.linalg.solve(basis[rows].T, basis.T).T
    for _ in range(_MOST_SWAPS):
        row, column = divmod(int(abs(shares).argmax()), rank)
        if abs(shares[row, column]) < _SWAP_GAIN:
            break
        change = shares[row] - np.eye(rank)[column]
        shares -= np.outer(shares[:, column] / shares[row, column], change)
        rows[column] = row
    return rows
