"""One natural-gradient step of a flow towards a density p, from the flow's own draws and the gradients there.

The information matrix has a block for each row, so every row takes its own step. The gradient of the evidence lower
bound is taken from the pull of log p/q alone (Roeder, Wu and Duvenaud 2017). It then has no noise once the fit is
exact, so a thousand rows need no more draws than one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.proposals.transforms.flow import NO_PARENT, Flow
from integray.methods.proposals.transforms.flow_kernels import FIRST_KNOT, KNOTS, LOG_SCALE_RANGE, SPACING, features_of

_NUMBERS_AT_ONCE = 2**13  # rows times draws
_DAMPING = 0.03  # of the information's diagonal, times the mean squared pull
_DAMPING_RANGE = (1e-6, 0.1)
_KNOT_DAMPING = 0.01
_STIFFNESS = 0.002  # against the second differences of the log slopes, which few draws show in the tails
_LONGEST_STEP, _LONGEST_RIGID_STEP = 0.2, 0.6  # in the information's norm
_LARGEST_PULL = 60.0  # over the row's median
_RIGID = 1e4
_RIDGE = 1e-6
_STALE = 0.3  # a parent is standardised anew once its middle or its log spread has moved so far
_KNOTS = FIRST_KNOT + SPACING * np.arange(KNOTS)
_NODES = SPACING * (np.arange(-24, 24) + 0.5) / 4
_NODE_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
ROUGHNESS = np.diff(np.eye(KNOTS), 2, axis=0).T @ np.diff(np.eye(KNOTS), 2, axis=0)


@dataclass(frozen=True)
class Sample:
    """Draws of the flow, one a column, with their scores and the pulls on those."""

    points: Floats
    scores: Floats
    pulls: Floats


@np.errstate(all="ignore")
def improved(flow: Flow, sample: Sample, rate: float, rigid: int = 0) -> Flow:
    """The first `rigid` rows keep their shapes."""
    offsets = flow.offsets(sample.points)
    renewed = replace(_standardised(flow, offsets), parents=_with_another_parent(flow, sample, offsets))
    is_restated = renewed.middles is not flow.middles
    parts = []
    for rows in np.array_split(np.arange(len(offsets)), min(-(-offsets.size // _NUMBERS_AT_ONCE), len(offsets))):
        rows_now = _Rows.of(flow if is_restated else renewed, offsets, rows)
        if is_restated:
            rows_now = rows_now.restated(_parents_at(renewed, offsets, rows))
        parts.append(
            rows_now.stepped(flow.log_slopes[rows], sample.scores[rows], sample.pulls[rows], rate, rows < rigid)
        )
    means, log_scales, log_slopes = (np.vstack(own) for own in zip(*parts, strict=True))
    return replace(renewed, means=means, log_scales=log_scales, log_slopes=log_slopes)


def density_slopes(flow: Flow, points: Floats, scores: Floats) -> Floats:
    """Return the log density's slope by each row's means, log scales and shape, as (rows, coefficients, points)."""
    rows = _Rows.of(flow, flow.offsets(points), np.arange(len(points)))
    signals = _likelihood_slopes(np.exp(flow.log_slopes), scores)
    slopes = rows.shifts * signals[:, :1]
    slopes[:, flow.means.shape[1] :] += rows.scale_terms * signals[:, 1:2]
    return np.concatenate([slopes, signals[:, 2:]], axis=1)


def _standardised(flow: Flow, offsets: Floats) -> Flow:
    middles, spreads = offsets.mean(axis=1), np.maximum(offsets.std(axis=1), flow.spreads / 4)
    is_stale = np.maximum(abs(middles - flow.middles) / spreads / 2, abs(np.log(spreads / flow.spreads))) > _STALE
    if not is_stale.any():
        return flow
    middles, spreads = np.where(is_stale, [middles, spreads], [flow.middles, flow.spreads])
    return replace(flow, middles=middles, spreads=spreads)


def _with_another_parent(flow: Flow, sample: Sample, offsets: Floats) -> Ints:
    """Give each row that has room the earlier one that best explains its pulls. What explains many rows is favoured."""
    starts, columns = flow.starts, flow.columns
    taken = np.sum(flow.parents != NO_PARENT, axis=1)
    rows = np.flatnonzero(taken < np.minimum(np.diff(starts), flow.parents.shape[1]))
    if not rows.size:
        return flow.parents
    values = _unit_rows(offsets)
    pulls = sample.pulls[rows]
    effects = [_unit_rows(pulls), _unit_rows(pulls * sample.scores[rows])]
    gains = sum((effect @ cause.T) ** 2 for cause in (values, _unit_rows(values**2)) for effect in effects)
    is_open = sparse.csr_array((np.ones(len(columns), bool), columns, starts), (len(offsets),) * 2)[rows].toarray()
    owners, slots = np.nonzero(flow.parents[rows] != NO_PARENT)
    is_open[owners, flow.parents[rows[owners], slots]] = False
    gains = gains + np.sum(gains * is_open, axis=0) / (is_open.sum(axis=0) + 4) * 4
    parents = flow.parents.copy()
    parents[rows, taken[rows]] = np.where(is_open, gains, -1.0).argmax(axis=1)
    return parents


def _unit_rows(rows: Floats) -> Floats:
    rows = rows - rows.mean(axis=1, keepdims=True)
    return np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _parents_at(flow: Flow, offsets: Floats, rows: Ints) -> Floats:
    """Return the standardised parents, as (slots, rows, draws)."""
    parents = flow.parents[rows].T
    values = (offsets[parents] - flow.middles[parents, None]) / flow.spreads[parents, None]
    return np.where(parents[..., None] == NO_PARENT, 0.0, values)


@dataclass(frozen=True)
class _Rows:
    """Some rows' regressions at the draws. The tables of terms are (rows, terms, draws), in the kernels' order."""

    parents: Floats
    means: Floats
    log_scales: Floats
    scale_terms: Floats
    scale: Floats
    mean_terms: Floats
    """Over the scale."""

    @classmethod
    def of(cls, flow: Flow, offsets: Floats, rows: Ints) -> "_Rows":
        parents = _parents_at(flow, offsets, rows)
        terms = _scale_terms(parents)
        scale = np.exp(_sum_of(flow.log_scales[rows], terms).clip(-LOG_SCALE_RANGE, LOG_SCALE_RANGE))
        return cls(parents, flow.means[rows], flow.log_scales[rows], terms, scale, _mean_terms(parents, terms, scale))

    @property
    def shifts(self) -> Floats:
        """What each coefficient adds to the mean. The log scale's do too, through the terms that hold the scale."""
        through_scale = _sum_of(self.means * _powers_of_scale(len(self.parents)), self.mean_terms)
        return np.concatenate([self.mean_terms, through_scale[:, None] * self.scale_terms], axis=1)

    def restated(self, parents: Floats) -> "_Rows":
        """Return nearly the same regressions, on parents that are standardised otherwise."""
        scale_terms = _scale_terms(parents)
        mean_terms = _mean_terms(parents, scale_terms, self.scale)
        means = _least_squares(mean_terms, _sum_of(self.means, self.mean_terms))
        return _Rows(
            parents, means, _least_squares(scale_terms, np.log(self.scale)), scale_terms, self.scale, mean_terms
        )

    def stepped(
        self, log_slopes: Floats, scores: Floats, pulls: Floats, rate: float, is_rigid: Bools
    ) -> tuple[Floats, Floats, Floats]:
        """Return the new coefficients of the means, the log scales and the shapes."""
        means, log_scales, draws = self.means.shape[1], self.log_scales.shape[1], scores.shape[1]
        shifts = self.shifts
        largest = _LARGEST_PULL * np.maximum(np.median(abs(pulls), axis=1, keepdims=True), 0.1)
        pulls = pulls.clip(-largest, largest)
        signals = _changes(np.exp(log_slopes), scores)[0] * pulls[:, None]
        gradient = np.hstack([(shifts @ signals[:, 0, :, None])[..., 0] / draws, signals[:, 2:].mean(axis=2)])
        gradient[:, means : means + log_scales] += (self.scale_terms @ signals[:, 1, :, None])[..., 0] / draws
        information = _information(shifts, self.scale_terms, np.exp(log_slopes), scores)
        damping = np.clip(_DAMPING * np.mean(pulls**2, axis=1, keepdims=True), *_DAMPING_RANGE)
        damped = information + _on_diagonal(damping * np.diagonal(information, axis1=1, axis2=2) + 1e-9)
        damped[:, -KNOTS:, -KNOTS:] += _KNOT_DAMPING * np.eye(KNOTS) + _STIFFNESS * ROUGHNESS
        gradient[:, -KNOTS:] -= _STIFFNESS * log_slopes @ ROUGHNESS
        damped[is_rigid, -KNOTS:, -KNOTS:] += _RIGID * np.eye(KNOTS)
        step = _solved(damped, gradient)
        length = np.sqrt(np.sum(step * gradient, axis=1, keepdims=True))
        step = np.nan_to_num(
            step
            * np.minimum(
                rate * draws / (draws + step.shape[1]),
                np.where(is_rigid, _LONGEST_RIGID_STEP, _LONGEST_STEP)[:, None] / length,
            )
        )
        changes = np.split(step, [means, means + log_scales], axis=1)
        return self.means + changes[0], self.log_scales + changes[1], log_slopes + changes[2]


def _scale_terms(parents: Floats) -> Floats:
    return np.stack([np.ones(parents.shape[1:]), *(term for own in parents for term in features_of(own))], axis=1)


def _mean_terms(parents: Floats, scale_terms: Floats, scale: Floats) -> Floats:
    over_scale = scale_terms / scale[:, None]
    terms = [over_scale[:, 0], scale_terms[:, 0], scale]
    for own, features in zip(parents, np.split(over_scale[:, 1:], max(len(parents), 1), axis=1), strict=False):
        terms += [*features.swapaxes(0, 1), own, own * scale]
    terms += [own * other / scale for slot, own in enumerate(parents) for other in parents[:slot]]
    return np.stack(terms, axis=1)


def _powers_of_scale(slots: int) -> Floats:
    return np.array([0, 1, 2] + [0, 0, 0, 0, 1, 2] * slots + [0] * (slots * (slots - 1) // 2), float)


def _changes(slopes: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return δ/g′ and δ′/g′, as (rows, kinds, draws). δ is the shape g's change by a shift, stretch or knot."""
    inside = np.clip((scores[:, None] - _KNOTS[:, None]) / SPACING, -1, 1)
    hats = 1 - abs(inside)
    ramps = SPACING * (inside * (1 + hats) / 2 + np.sign(_KNOTS)[:, None] / 2)
    for end, beyond in ((0, np.minimum(scores - _KNOTS[0], 0)), (-1, np.maximum(scores - _KNOTS[-1], 0))):
        is_beyond = beyond != 0
        hats[:, end] = np.where(is_beyond, 1.0, hats[:, end])
        ramps[:, end] = np.where(is_beyond, beyond + np.sign(_KNOTS[end]) * SPACING / 2, ramps[:, end])
    hats, ramps = hats * slopes[..., None], ramps * slopes[..., None]
    shape, slope = ramps.sum(axis=1, keepdims=True), hats.sum(axis=1, keepdims=True)
    changes = np.concatenate([np.ones_like(shape), shape, ramps], axis=1)
    return changes / slope, np.concatenate([np.zeros_like(slope), slope, hats], axis=1) / slope


def _likelihood_slopes(slopes: Floats, scores: Floats) -> Floats:
    """Return the log density's slope by each kind of change: (δ (z + g″/g′) − δ′) / g′."""
    changes, tilts = _changes(slopes, scores)
    bends = np.pad(np.diff(slopes) / SPACING, ((0, 0), (1, 1)))
    bend = np.take_along_axis(bends, np.searchsorted(_KNOTS, scores), axis=1)
    return changes * (scores[:, None] + bend[:, None] * changes[:, :1]) - tilts


def _information(shifts: Floats, stretches: Floats, slopes: Floats, scores: Floats) -> Floats:
    """Return each row's information: a mean over the parents drawn, and exact in its own score."""
    signals = _likelihood_slopes(slopes, np.broadcast_to(_NODES, (len(slopes), len(_NODES))))
    # A far score pulls hard on the scale, and must weigh as much here, or the step would overshoot.
    leverages = np.maximum(scores[:, None] ** 2, 1)
    own = (signals * _NODE_WEIGHTS) @ signals.swapaxes(1, 2)
    count, draws = shifts.shape[1:]
    scales = slice(count - stretches.shape[1], count)
    table = np.zeros((len(slopes), count + KNOTS, count + KNOTS))
    table[:, :count, :count] = own[:, :1, :1] / draws * (shifts @ shifts.swapaxes(1, 2))
    table[:, scales, scales] += own[:, 1:2, 1:2] / draws * ((stretches * leverages) @ stretches.swapaxes(1, 2))
    table[:, count:, count:] = own[:, 2:, 2:]
    across = np.zeros_like(table)
    across[:, :count, scales] = own[:, :1, 1:2] / draws * (shifts @ stretches.swapaxes(1, 2))
    across[:, :count, count:] = shifts.mean(axis=2, keepdims=True) * own[:, :1, 2:]
    across[:, scales, count:] += stretches.mean(axis=2, keepdims=True) * own[:, 1:2, 2:]
    return table + across + across.swapaxes(1, 2)


def _sum_of(coefficients: Floats, terms: Floats) -> Floats:
    return (coefficients[:, None] @ terms)[:, 0]


def _least_squares(terms: Floats, values: Floats) -> Floats:
    products = terms @ terms.swapaxes(1, 2)
    ridge = _on_diagonal(_RIDGE * np.diagonal(products, axis1=1, axis2=2) + 1e-9)
    return _solved(products + ridge, (terms @ values[..., None])[..., 0])


def _on_diagonal(entries: Floats) -> Floats:
    return entries[..., None] * np.eye(entries.shape[1])


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    is_finite = np.isfinite(matrices.sum(axis=(1, 2)) + vectors.sum(axis=1))
    solutions = np.zeros_like(vectors)
    solutions[is_finite] = np.linalg.solve(matrices[is_finite], vectors[is_finite, :, None])[..., 0]
    return solutions
