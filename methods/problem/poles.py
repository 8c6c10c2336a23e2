"""What to do when a point lands exactly on a pole inside the domain, or on a removable 0/0.

Such a point stands for a cell one double wide. The integrand is evaluated at two small distances from it, which
gives the pole's power, and from that its mean over the cell. If it is not finite there either, the fault is real.

A guard, as in 1/(r + 1e-300), makes the value on the pole finite but no more typical of its cell.
"""

import numpy as np

from integray.api_schemas.job import Job
from integray.methods.domain import Domain
from integray.methods.domain.argument import Scope, select
from integray.methods.numerics.arrays import Array, Bools, Floats, uneven_fractions
from integray.methods.problem.integrand import RowsAt

NEAR = 2.0**-44
FAR = 2.0**-34
_HALF_CELL = 2.0**-53
_STRONGEST = 0.98  # from a power of 1 the integral diverges, and so large a mean raises a warning
_REMOVABLE = 0.005
_LOG_CROWDED = -14.0  # a weight: with a larger one, a point has no real chance to land on a given double
_LOG_GAP = 2.0


def repair_poles(
    job: Job,
    domain: Domain,
    rows_at: RowsAt,
    is_a_graph: bool,
    variables: Scope,
    raw: Array,
    log_weight: Floats | float,
) -> tuple[Array, Bools | None]:
    """Return the integrand's values with each cell's mean in place of a pole, and the entries that are such means."""
    logarithmic = job.log_integrand is not None
    # Only a formula's channels aim at a pole, and only a formula's calls are free.
    outsize = _outsize(raw, log_weight, logarithmic) if is_a_graph else None
    if outsize is None and np.isfinite(raw.sum()):
        return raw, None
    is_bad = ~np.isfinite(raw) & ~(logarithmic & (raw == -np.inf))
    if (bad := np.flatnonzero(is_bad.any(axis=0))).size:
        is_bad[:, bad[domain.outlying(select(variables, bad))]] = False  # a nudge might leave the range
    suspects = is_bad if outsize is None else is_bad | outsize
    points = np.flatnonzero(suspects.any(axis=0))
    if not points.size:
        return raw, None
    raw = raw.copy()  # the next call may write where it is
    at_points = select(variables, points)
    moves = _moves(job, domain.dimension)
    means, powers = _cell_means(domain, rows_at, at_points, len(points), moves, logarithmic)
    is_repaired = is_bad[:, points] & np.isfinite(means)
    if outsize is not None:
        # A point beside a step is unlike its neighbours on one side only.
        other_side = _cell_means(domain, rows_at, at_points, len(points), -moves, logarithmic)[0]
        excess = np.minimum(*(_log_ratios(raw[:, points], side, logarithmic) for side in (means, other_side)))
        is_repaired |= outsize[:, points] & (excess > _LOG_GAP / 2) & is_integrable(powers, domain.dimension)
    raw[:, points] = np.where(is_repaired, means, raw[:, points])
    on_pole = np.zeros(raw.shape, bool)
    on_pole[:, points] = is_repaired & (powers > _REMOVABLE)
    return raw, on_pole


def is_integrable(powers: Floats, dimension: int) -> Bools:
    """Say which powers are those of a pole with finite mass. A peak narrower than a double has none, or a huge one."""
    return (powers > _REMOVABLE) & (powers < dimension)


def direction(dimension: int) -> Floats:
    """Return a move with its own length on each axis, so as to leave almost any surface through a point."""
    return (0.5 + uneven_fractions(dimension)) * (-1.0) ** np.arange(dimension)


def _moves(job: Job, dimension: int) -> Floats:
    """Return the moves to try in turn. Somewhere on an oblique surface the first runs along it."""
    first, second = direction(2 * dimension).reshape(2, -1)
    if job.nonfinite == "zero" and not isinstance(job.target, str):  # whole regions may be NaN, and calls are dear
        return np.array([first])
    return np.array([first, abs(second)])


def may_be_on_a_pole(raw: Array, log_weight: Floats | float, logarithmic: bool) -> bool:
    """A quick test for a block on a GPU: a landing on a guarded pole would be its largest weighted value."""
    if not np.ndim(log_weight):
        return False
    logs = (raw if logarithmic else np.log(abs(raw))) + log_weight
    below_the_top = logs > logs.max(axis=1, keepdims=True) - _LOG_GAP
    return bool((below_the_top & (log_weight < 2 * _LOG_CROWDED)).any())


def _outsize(raw: Array, log_weight: Floats | float, logarithmic: bool) -> Bools | None:
    """Return the entries of crowded points that may be on a guarded pole: a gap parts them from most of the rest."""
    if not np.ndim(log_weight) or not np.min(log_weight) < _LOG_CROWDED:
        return None
    logs = (raw.real if logarithmic else np.log(abs(raw))) + log_weight
    logs[~(logs < np.inf)] = -np.inf
    # A landing raises the weighted value, so it is found among the highest, however many poles there are.
    ranked = np.sort(logs[:, :: max(logs.shape[1] // 32, 1)], axis=1)
    typical = ranked[:, ranked.shape[1] // 2]
    outsize = np.zeros(raw.shape, bool)
    for row in np.flatnonzero(logs.max(axis=1) > typical + _LOG_GAP):
        is_far = logs[row] > typical[row] + _LOG_GAP  # there is no room for a gap below these
        high = np.sort(np.append(logs[row, is_far], np.where(is_far, -np.inf, logs[row]).max(initial=typical[row])))
        gaps = np.flatnonzero(np.diff(high) > _LOG_GAP)
        if gaps.size:
            outsize[row] = (logs[row] > high[gaps[0]]) & (log_weight < _LOG_CROWDED)
    return outsize if outsize.any() else None


def _cell_means(
    domain: Domain, rows_at: RowsAt, variables: Scope, count: int, moves: Floats, logarithmic: bool
) -> tuple[Array, Floats]:
    """Return the mean over each point's cell if it holds a pole, and that pole's power. They are NaN if unknown."""
    near, far = np.full((2, 1, count), np.nan)
    for move in moves:
        if (is_known := np.isfinite(near) & np.isfinite(far)).all():
            break
        near, far = (
            np.where(is_known, known, rows_at(_nudged(domain, variables, step * move), count))
            for known, step in ((near, NEAR), (far, FAR))
        )
    powers = np.where(near == far, 0.0, _log_ratios(near, far, logarithmic) / np.log(FAR / NEAR))
    capped = np.minimum(powers, _STRONGEST)
    log_factors = capped * np.log(NEAR / _HALF_CELL) - np.log1p(-capped)
    means = near + log_factors if logarithmic else near * np.exp(log_factors)
    return np.where(np.isfinite(near) & np.isfinite(far), means, np.nan), powers


def _log_ratios(above: Array, below: Array, logarithmic: bool) -> Floats:
    if logarithmic:
        return (above - below).real
    return np.log(abs(above)) - np.log(abs(below))


def _nudged(domain: Domain, variables: Scope, multiples: Floats) -> dict[str, Floats]:
    """Move each continuous coordinate by a small multiple of its size."""
    nudged = dict(variables)
    for name, variable in domain.variables.items():
        if not variable.is_discrete:
            values = np.atleast_2d(variables[name])
            moves = np.where(values == 0, 1.0, abs(values)) * np.resize(multiples[domain.rows[name]], (len(values), 1))
            nudged[name] = (values + moves).reshape(variables[name].shape)
    return nudged
