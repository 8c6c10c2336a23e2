"""Tensor-train cross interpolation, which builds a tensor train from the integrand's values along a few lines.

1. Find panels for each axis, along lines through typical points.
2. Sweep over the axes. At each, evaluate every node between the pivots of the axes before it and of those after it,
   and take the rows of nearly the largest volume as the next pivots.
3. Test the train on the validation points. The worst of them join the pivots, which raises the ranks and leads the
   train to peaks that it has not seen. Refine the nodes as the error falls, and sweep back.

It ends at rounding error, when the error stops falling, or when the allowance is spent.

Sources: Oseledets and Tyrtyshnikov (2010); Dolgov and Savostyanov (2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from integray.methods.domain import Domain
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.problem import Problem
from integray.methods.proposals.control import Control
from integray.methods.proposals.transforms.coordinates import SCORE, SEGMENT, Coordinates
from integray.methods.search.approximation.axes import Anchors, Refinement, Resolution, Unsuitable
from integray.methods.search.approximation.validation import Scaled, Validation
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search, together
from integray.methods.surrogates.chebyshev import Panels
from integray.methods.surrogates.tensor_train import TensorTrain

_LINES = 5
_AXES_SHARE = 0.4  # of the allowance
_MOST_POINTS_A_LINE = 2**14
_WORST_AXIS = 1e-5
_ROUNDING = 2e-14
_FIRST_TOLERANCE = 1e-4
_NODE_LEAD = 1e-4  # the nodes resolve this share of the last sweep's error, since the next may gain as much
_RANK_GROWTH = 0.5
_PROGRESS = 2.0
_HOPELESS = 0.1  # an error that should have been passed by the third sweep
_RANK_NOISE = 2e-15
_TAIL_WEIGHT = 0.7  # pivots are chosen under this power of the normal density
_SWAP_GAIN = 1.05
_MOST_SWAPS = 30


@dataclass(frozen=True)
class Cross:
    problem: Problem
    validation: Validation
    objective: Objective
    rng: np.random.Generator
    most_rank: int
    insists: bool = False
    """Whether to go on with an integrand that the first signs say is unsuitable."""

    def search(self) -> Search[Control | None]:
        """Return the best train found, or None if there is none worth trying."""
        axes = yield from self._axes(self.validation.typical(_LINES, self.rng))
        if axes is None:
            return None
        coordinates = Coordinates(np.array([SCORE if axis.in_scores else SEGMENT for axis in axes]))
        places = coordinates.of_scores(self.validation.draws.scores)
        best = yield from self._best_train(axes, coordinates, places)
        if best is None:
            return None
        residuals = self.validation.values - best.at_coordinates(places)
        bias = sum(axis.hidden_error for axis in axes) + self.problem.domain.rounding(coordinates.kinds == SCORE)
        return self.validation.control(self.problem, best, residuals, bias)

    @property
    def _integrand(self) -> Scaled:
        return Scaled(self.objective, self.validation.exponent)

    def _axes(self, anchors: Ints) -> Search[list[Resolution] | None]:
        dimension = self.problem.dimension
        rows = len(self.validation.values)
        share = _AXES_SHARE if dimension > 1 else 1 / 2
        lines = len(anchors) if dimension > 1 else 1
        allowance = min(int(share * self.objective.left) // (dimension * lines), _MOST_POINTS_A_LINE // rows)
        in_scores = _starts_in_scores(self.problem.domain)
        if allowance < Refinement.least_allowance(bool(in_scores.any())):
            return None
        resolutions: list[Resolution] = []
        for group in (range(1), range(1, dimension)):  # one axis is enough to turn most unsuitable integrands away
            found = yield from together(self._axis(axis, anchors, in_scores[axis], allowance) for axis in group)
            resolutions += [axis for axis in found if axis and (self.insists or axis.error < _WORST_AXIS)]
            if len(resolutions) < group.stop:
                return None
        return resolutions

    def _axis(self, axis: int, anchors: Ints, in_scores: bool, allowance: int) -> Search[Resolution | None]:
        dimension = self.problem.dimension
        kinds = np.full(dimension, SCORE)
        kinds[axis] = SCORE if in_scores else SEGMENT
        coordinates = Coordinates(kinds)
        through = coordinates.of_scores(self.validation.draws.scores[:, anchors])
        values = self.validation.values[:, anchors]
        distinct = through if dimension > 1 else through[:, :1]

        def lines(places: Floats) -> Search[Floats]:
            points = np.repeat(distinct[:, :, None], places.size, axis=2)
            points[axis] = places.ravel()
            found = yield from self._integrand.at(coordinates, points)
            return np.broadcast_to(found, (*values.shape, places.size)).reshape(-1, *places.shape)

        refinement = Refinement(
            lines, Anchors(np.tile(through[axis], len(values)), values.ravel()), in_scores, allowance, self.insists
        )
        try:
            return (yield from refinement.search())
        except Unsuitable as reason:
            if not reason.is_an_end or refinement.left < Refinement.least_allowance(in_scores=True):
                return None
        return (yield from self._axis(axis, anchors, True, refinement.left))

    def _best_train(
        self, axes: list[Resolution], coordinates: Coordinates, places: Floats
    ) -> Search[TensorTrain | None]:
        validation = self.validation
        sweeper = _Sweeper(self._integrand, coordinates, len(validation.values), self.most_rank)
        squares = validation.squared_errors(validation.values)
        best = None
        least = np.inf
        tolerance = _FIRST_TOLERANCE if len(axes) > 1 else 0.0
        setbacks = 0
        while least > _ROUNDING and setbacks < 2 + self.insists:
            bases = [axis.basis(tolerance) for axis in axes]
            wanted = max(2, int(_RANK_GROWTH * sweeper.rank))
            worst = np.argsort(-squares.max(axis=0))[:wanted]
            joining = np.vstack([squares[:, worst].argmax(axis=0), places[:, worst]])
            while joining.size and sweeper.cost(bases, joining.shape[1]) > self.objective.left:
                joining = joining[:, :-1]
            if not joining.size:
                break
            train = yield from sweeper.sweep(bases, joining)
            if train is None:
                break
            residuals = validation.values - train.at_coordinates(places)
            squares = validation.squared_errors(residuals)
            error = validation.error(residuals)
            setbacks = (setbacks + 1) * (error > least / _PROGRESS)
            if error < least:
                best, least = train, error
            if len(axes) == 1 or (sweeper.sweeps == 3 and least > _HOPELESS and not self.insists):
                break
            tolerance = min(tolerance, _NODE_LEAD * least)
        if least > _HOPELESS and not self.insists:
            return None
        return best


def _starts_in_scores(domain: Domain) -> Bools:
    return Coordinates.values(domain).kinds == SCORE


class _Sweeper:
    """The pivots, from sweep to sweep. The row of the problem counts as a first axis, whose nodes are its indices.

    Everything is held in the order of the next sweep, so a sweep back is a sweep forward over the axes reversed.
    """

    def __init__(self, integrand: Scaled, coordinates: Coordinates, rows: int, most_rank: int) -> None:
        self._integrand = integrand
        self._coordinates = coordinates
        self._rows = rows
        self._most_rank = most_rank
        self._in_scores = np.append(False, coordinates.kinds == SCORE)
        count = len(self._in_scores)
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
        in_scores = self._in_scores[order]
        behind = np.empty((0, 1))
        passed = []
        cores = []
        for axis, nodes in enumerate(self._grids(bases)):
            starts = np.vstack([np.repeat(behind, len(nodes), axis=1), np.tile(nodes, behind.shape[1])])
            is_last = axis == len(self._ahead)
            ends = np.empty((0, 1)) if is_last else np.hstack([self._ahead[axis], joining[axis + 1 :]])
            core = yield from self._matrix(starts, ends)
            if not is_last:
                log_weights = -_TAIL_WEIGHT / 2 * np.square(starts[in_scores[: axis + 1]]).sum(axis=0)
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
    rows = linalg.qr(basis.T, pivoting=True, mode="r", check_finite=False)[1][:rank].astype(np.int64)
    shares = np.linalg.solve(basis[rows].T, basis.T).T
    for _ in range(_MOST_SWAPS):
        row, column = np.unravel_index(np.argmax(abs(shares)), shares.shape)
        if abs(shares[row, column]) < _SWAP_GAIN:
            break
        change = shares[row] - np.eye(rank)[column]
        shares -= np.outer(shares[:, column] / shares[row, column], change)
        rows[column] = row
    return rows
