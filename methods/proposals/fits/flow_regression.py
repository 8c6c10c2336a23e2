"""Fitting a flow's log density to the log of a density p at given points, by Levenberg and Marquardt's method.

Each value of p is an equation with no noise, so a few points for each coefficient do, and no gradient is needed.
With r the density of the points, the misfit at one is the difference between (p/r)^α and (q/r)^α. A small α lets the
tails count too, and no point far below the mass can count for much.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.proposals.fits.flow_step import ROUGHNESS, density_slopes
from integray.methods.proposals.transforms.flow import NO_PARENT, Flow
from integray.methods.proposals.transforms.flow_kernels import FEATURES, KNOTS, POWERS, TERMS_A_PARENT

_POWER = 0.2
_SOFTENING = 3.0  # a shortfall of q beyond this counts by its logarithm
_STEPS = 4
_TRIES = 5
_DAMPING = 1e-3
_RIDGE = 1  # these two are in units of the mean squared misfit
_STIFFNESS = 10
_SETTLED = 0.8
_NUMBERS_AT_ONCE = 2**13  # rows times points


@dataclass(frozen=True)
class Samples:
    """Points that are columns. The logarithms are in units of the whole mass."""

    points: Floats
    logs: Floats
    log_sampling: Floats
    """log r"""
    log_rest: Floats
    """That part of q which other flows give."""

    @np.errstate(all="ignore")
    def misfits(self, log_own: Floats) -> tuple[Floats, Floats]:
        """Return them, and how fast each falls as the flow's own log density rises."""
        log_model = np.logaddexp(log_own, self.log_rest)
        real, model = (np.exp(_POWER * np.minimum(own - self.log_sampling, 500)) for own in (self.logs, log_model))
        shortfalls = np.clip(np.nan_to_num(self.logs - log_model), 0, 1e9) / _SOFTENING
        misfits = np.where(shortfalls > 0, real * _SOFTENING * np.log1p(shortfalls), (real - model) / _POWER)
        rates = np.where(shortfalls > 0, real / (1 + shortfalls), model)
        return misfits, rates * np.nan_to_num(np.exp(log_own - log_model))


def coefficient_count(flow: Flow) -> int:
    parents = np.sum(flow.parents != NO_PARENT, axis=1)
    return int(np.sum(POWERS + 1 + KNOTS + (TERMS_A_PARENT + FEATURES) * parents + parents * (parents - 1) // 2))


@np.errstate(all="ignore")
def regressed(flow: Flow, log_mass: float, values: Samples) -> tuple[Flow, float]:
    """Return the flow and the log mass that fit the values."""
    first, damping = _coefficients(flow), _DAMPING
    is_shape = np.broadcast_to(np.arange(first.shape[1]) >= first.shape[1] - KNOTS, first.shape)

    def penalty(own: Flow) -> float:
        roughness = np.sum(own.log_slopes @ ROUGHNESS * own.log_slopes)
        return float(_RIDGE * np.sum((_coefficients(own) - first) ** 2) + _STIFFNESS * roughness)

    for _ in range(_STEPS):
        passed = flow.inverse(values.points)
        misfits, rates = values.misfits(log_mass + passed.log_density)
        noise, cost = np.mean(misfits**2), misfits @ misfits
        used, slopes = _slopes(flow, values.points, passed.scores, rates)
        information, pull = slopes @ slopes.T, slopes @ misfits
        knots = np.flatnonzero(is_shape.ravel()[used])
        stiffness = noise * _STIFFNESS * np.kron(np.eye(len(first)), ROUGHNESS)
        information[np.ix_(knots, knots)] += stiffness
        information[np.diag_indices(len(used))] += noise * _RIDGE
        pull[knots] -= stiffness @ flow.log_slopes.ravel()
        pull[:-1] -= noise * _RIDGE * (_coefficients(flow) - first).ravel()[used]
        for _ in range(_TRIES):
            step = _solved(information + np.diag(damping * information.diagonal() + 1e-12), pull)
            tried = _moved(flow, used, step[:-1])
            left = np.sum(values.misfits(log_mass + step[-1] + tried.log_density(values.points))[0] ** 2)
            if left + noise * penalty(tried) < cost + noise * penalty(flow):
                flow, log_mass, damping = tried, log_mass + step[-1], damping / 10
                break
            damping *= 10
        else:
            break
        if left > _SETTLED * cost:
            break
    return flow, log_mass


def _coefficients(flow: Flow) -> Floats:
    return np.hstack([flow.means, flow.log_scales, flow.log_slopes])


def _moved(flow: Flow, used: Ints, step: Floats) -> Flow:
    coefficients = _coefficients(flow)
    coefficients.ravel()[used] += step
    parts = np.hsplit(coefficients, [flow.means.shape[1], coefficients.shape[1] - KNOTS])
    means, log_scales, log_slopes = map(np.ascontiguousarray, parts)
    return replace(flow, means=means, log_scales=log_scales, log_slopes=log_slopes)


def _slopes(flow: Flow, points: Floats, scores: Floats, rates: Floats) -> tuple[Ints, Floats]:
    """Return the coefficients that have an effect, and how fast each lowers the misfits. The log mass comes last."""
    size = max(_NUMBERS_AT_ONCE // len(points), 1)
    blocks = [slice(start, start + size) for start in range(0, len(rates), size)]
    slopes = np.concatenate(
        [density_slopes(flow, points[:, own], scores[:, own]) * rates[own] for own in blocks], axis=2
    )
    slopes[:, :, ~np.isfinite(slopes.sum(axis=(0, 1)))] = 0.0
    is_used = np.count_nonzero(slopes, axis=2) > 0
    is_used[:, -KNOTS:] = True
    return np.flatnonzero(is_used), np.vstack([slopes[is_used], rates])


def _solved(matrix: Floats, vector: Floats) -> Floats:
    try:
        return linalg.cho_solve(linalg.cho_factor(matrix), vector)
    except ValueError:
        return np.zeros_like(vector)
