"""Replacing the noise beside some sites by the power of the depth that the values follow further out.

A point there is moved out to the last good depth, and to ten times that. The two values give its own power. An output
is extrapolated only if that is the power that the inspection saw, or none: elsewhere it may have a true singularity.

No sampler gets close enough to a pole inside a range, so a change of variable draws the points beside one in.
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.domain import Placement
from integray.methods.numerics.arrays import Array, Bools, Floats
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts
from integray.methods.problem.rays import Rays
from integray.methods.proposals.draws import MOST_STEERING_ROWS
from integray.methods.search.rounding.ladders import DECADE, LEVEL, STRONGEST_POWER

CALLS_A_POINT = 3
"""The most evaluations that one point may take."""
_CORE = 1e-12
_LEAST_DEPTH = 1e-300


@dataclass(frozen=True)
class PowerLaws:
    sites: Rays
    depths: Floats
    """Within which the values at each site are not to be believed."""
    rises: Floats
    """What the logarithm gains in a decade at each."""
    is_noisy: Bools
    """Which of the steering rows are extrapolated."""

    def repair(self, problem: Problem, placement: Placement, raw: Array) -> Array:
        """Return the integrand's values with the noise replaced."""
        tails = problem.domain.tails_of(placement)
        depths = self.sites.depths(tails)
        reaches = self._reaches(problem)[:, None]
        is_near = (depths >= 0) & (depths < np.maximum(self.depths[:, None], reaches))
        if not (near := np.flatnonzero(is_near.any(axis=0))).size:
            return raw
        tails, depths, is_near = tails[..., near], abs(depths[:, near]), is_near[:, near]
        is_drawn_in = is_near & (depths < reaches)
        depths, log_stretch = self._drawn_in(depths, reaches, is_drawn_in)
        is_beyond = is_near & (depths < self.depths[:, None])
        beyond = np.flatnonzero(is_beyond.any(axis=0))
        problem.charge(Counts(len(near) + len(beyond)))
        depths_held = np.maximum(depths, self.depths[:, None])
        log_jacobian = np.broadcast_to(placement.log_jacobian, placement.count)[near]
        held = self._at(problem, tails, is_near, depths_held, log_jacobian)
        is_logarithmic = problem.job.log_integrand is not None
        change = np.zeros(held.shape)
        if beyond.size:
            further = (depths_held * np.where(is_beyond, 10, 1))[:, beyond]
            outer = self._at(problem, tails[..., beyond], is_near[:, beyond], further, log_jacobian[beyond])
            inner = held[:, beyond]
            change[:, beyond] = (inner - outer).real if is_logarithmic else np.log(abs(inner / outer))
        seen = self.rises[:, None] * is_beyond
        is_as_seen = abs(change - seen.sum(axis=0)) < LEVEL
        rises = seen * is_as_seen[:, None]
        rises = rises + np.nan_to_num(change - rises.sum(axis=1))[:, None] / np.maximum(is_beyond.sum(axis=0), 1)
        decades = np.log10(self.depths[:, None] / np.maximum(depths, _LEAST_DEPTH))
        gain = np.where(is_beyond, rises * decades, 0.0).sum(axis=1) + log_stretch
        parts = 1 + np.iscomplexobj(raw)
        is_noisy = for_all_rows(self.is_noisy, parts * len(raw)).reshape(-1, parts).any(axis=1, keepdims=True)
        is_replaced = is_noisy & (is_as_seen | (abs(change) < LEVEL) | is_drawn_in.any(axis=0))
        raw = raw.copy()
        raw[:, near] = np.where(is_replaced, held + gain if is_logarithmic else held * np.exp(gain), raw[:, near])
        return raw

    def _reaches(self, problem: Problem) -> Floats:
        """Return the depths within which points are drawn in. A job that reads where the mass is has only the core."""
        job, sites = problem.job, self.sites
        reads_the_shape = problem.expectations or job.histograms or job.samples or job.posterior or job.controls
        gaps = abs(sites.ends - sites.ends[:, None])
        gaps = np.where((sites.axes == sites.axes[:, None]) & (gaps > 0), gaps, 1.0).min(axis=1)
        is_a_pole = sites.are_inside & (self.rises > 0) & (self.rises < STRONGEST_POWER * DECADE)
        return is_a_pole * (_CORE if reads_the_shape else np.minimum(sites.lengths / 4, gaps / 2)) / sites.lengths

    def _drawn_in(self, depths: Floats, reaches: Floats, is_drawn_in: Bools) -> tuple[Floats, Floats]:
        """Return the new depths, and the log Jacobian of t → tᵐ, which makes t⁻ᵖ level if m = 1/(1 − p)."""
        exponents = 1 / (1 - (self.rises[:, None] / DECADE).clip(0, STRONGEST_POWER))
        shares = np.maximum(depths / reaches, _LEAST_DEPTH ** (0.9 / exponents))
        logs = np.log(exponents) + (exponents - 1) * np.log(shares)
        return np.where(is_drawn_in, reaches * shares**exponents, depths), np.where(is_drawn_in, logs, 0.0).sum(axis=0)

    def _at(self, problem: Problem, tails: Floats, is_moved: Bools, depths: Floats, log_jacobian: Floats) -> Array:
        """Return the values that make the integrand on the cube what it is at other depths."""
        moved = tails.copy()
        goals = self.sites.tails(depths)
        for site, axis in enumerate(self.sites.axes):
            moved[:, axis] = np.where(is_moved[site], goals[:, site], moved[:, axis])
        placement = problem.domain.place(UniformPoints(*moved))
        values = problem.integrand.rows(placement.values, placement.count)
        if problem.job.log_integrand is not None:
            return values + (placement.log_jacobian - log_jacobian)
        return values * np.exp(placement.log_jacobian - log_jacobian)


def for_all_rows(steering: Array, rows: int) -> Array:
    """Extend what is known of the steering rows."""
    if len(steering) == MOST_STEERING_ROWS:  # the others were not inspected
        return np.full(rows, steering.max())
    return np.pad(steering, (0, max(rows - len(steering), 0)))[:rows]
