"""Levels: an event whose threshold rises to the real one, as in the cross-entropy method (Rubinstein 1997).

Each branch of an `or` has a level of its own, so that one slow to rise is not lost. A level of 0 is the event itself.
"""

import functools

import numpy as np

from integray.methods.estimation.importance_weights import normalised, tempered_weights, tempering_power
from integray.methods.formula.events import EventTree
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.gaussian import Gaussian, as_matrix
from integray.methods.proposals.tilt import Tilt
from integray.methods.proposals.tilt_mixture import TiltMixture
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.design_points import DesignPointSearch, branches_of, margin_units
from integray.methods.search.modes import Mode
from integray.methods.search.survey import Step, Survey
from integray.methods.search.target import Target

_NEGLIGIBLE_BRANCH = 16.0  # in log probability
_NOTABLE_SHARE = 1e-3
_EVENNESS = 0.7
_POINTS_FOR_UNITS = 2048
_FEWEST_GRADIENTS = 3
_FEWEST_AT_A_LEVEL = 5  # effective points


class Levels(Target):
    modes_key = "design_points"
    modes_in_words = "ways for the event to happen"
    is_smooth = False

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates.scores(self.problem.dimension)

    @property
    def most_clusters(self) -> int:
        return int(2 * self.effort.tuning.clusters)

    @functools.cached_property
    def _branches(self) -> list[EventTree]:
        assert self.problem.event
        return branches_of(self.problem.event)

    def next_step(self, survey: Survey) -> tuple[Step, Floats]:
        pool = survey.pool
        branches = self._branches
        if survey.step and survey.step.units is not None:
            units, before = survey.step.units, survey.step.position
        else:
            units = margin_units(pool.margins[:, :_POINTS_FOR_UNITS])
            before = np.full(len(branches), -np.inf)
        occurred = pool.logs[0] > -np.inf
        scores = np.array([branch.score(pool.margins / units[:, None]) for branch in branches])
        scores = np.where(occurred & (scores >= 0), 0.0, np.minimum(scores, -1e-300))
        wanted = self.effort.wanted_points / len(branches)
        pairs = zip(scores, before, strict=True)
        levels, sizes = np.array([_next_level(own, pool.log_volumes, last, wanted) for own, last in pairs]).T
        if np.any(before == 0):
            # A level that rests on a few points shows far too little, and the branch would pass for negligible.
            levels = np.where(sizes < min(_FEWEST_AT_A_LEVEL, wanted / 2), np.minimum(before, levels), levels)

        members = np.where(scores >= levels[:, None], pool.log_volumes, -np.inf)
        log_chances = log_sum_exp(members, axis=1)
        log_shares = log_chances - log_chances[levels == 0].max(initial=-1e300)
        matters = log_shares > -_NEGLIGIBLE_BRANCH
        is_final = bool(np.all(((levels == 0) & (sizes >= wanted)) | ~matters))
        has_laggard = bool(np.any(levels == 0) and np.any((levels < 0) & (log_shares > np.log(_NOTABLE_SHARE))))
        step = Step(levels, not levels.any(), is_final, units, has_laggard)
        if is_final:
            return step, normalised(np.where(occurred, pool.log_volumes, -np.inf))
        evened = members[matters] - _EVENNESS * log_chances[matters, None]
        return step, normalised(evened.max(axis=0, initial=-np.inf))

    def next_search(self, survey: Survey, latest: Draws, budget: int) -> DesignPointSearch | None:
        """Search once, after the initial sample."""
        is_needless = survey.is_broad and not self.problem.hints.size
        if is_needless or survey.rounds or budget < _FEWEST_GRADIENTS * (self.problem.dimension + 1):
            return None
        assert survey.step and survey.step.units is not None
        return DesignPointSearch.among(latest, budget, survey.step.units)

    @property
    def has_branches(self) -> bool:
        return len(self._branches) > 1

    def tilted(self, survey: Survey) -> Tilt | TiltMixture:
        """Give each branch a tilt of its own, beside the design points."""
        assert survey.step and survey.step.units is not None
        pool = survey.pool
        if not (self.has_branches or survey.tilts):
            return super().tilted(survey)
        tilts = list(survey.tilts)
        for branch, level in zip(self._branches, survey.step.position, strict=True):
            is_member = branch.score(pool.margins / survey.step.units[:, None]) >= level
            log_volumes = np.where(is_member, pool.log_volumes, -np.inf)
            power = tempering_power(log_volumes, 0.0, min(is_member.sum() / 2, 2 * self.problem.dimension))
            tilts.append(self.tilt.fitted(pool.scores, tempered_weights(log_volumes, 0.0, power)))
        return TiltMixture.of(tilts, [mode.gaussian.aligned() for mode in survey.modes], exact=len(survey.tilts))

    def log_heights(self, modes: list[Mode]) -> Floats:
        return np.zeros(len(modes))

    def widened(self, gaussian: Gaussian, caution: float) -> Gaussian:
        """Also put a floor under the variance away from the origin, or the levels stall and the weights blow up."""
        wide = super().widened(gaussian, caution)
        if not wide.mean.any():
            return wide
        outward = wide.mean / np.linalg.norm(wide.mean)
        lack = caution * self.effort.tuning.outward_variance - 1 / wide.squared_distance(wide.mean + outward)
        if lack <= 0:
            return wide
        if wide.root.ndim == 1 and np.max(outward**2) > 0.95:
            return Gaussian.of(wide.mean, wide.covariance + lack * outward**2)
        return Gaussian.of(wide.mean, as_matrix(wide.covariance) + lack * np.outer(outward, outward))


def _next_level(scores: Floats, log_volumes: Floats, before: float, wanted: float) -> tuple[float, float]:
    """Return the highest level that enough points reach, and their effective number."""
    order = np.argsort(-scores, kind="stable")
    scores = scores[order]
    totals = np.logaddexp.accumulate(log_volumes[order])
    squares = np.logaddexp.accumulate(2 * log_volumes[order])
    allowed = np.r_[scores[1:] < scores[:-1], True]  # ties stand or fall together
    if before == 0 and scores[0] == 0:
        allowed &= scores == 0
    elif -np.inf < before < scores[0]:
        allowed &= scores > before
    elif scores[0] > scores[-1]:
        allowed &= scores > scores[-1]
    ends = np.flatnonzero(allowed)
    sizes = np.exp(2 * totals[ends] - squares[ends])
    chosen = np.argmax(sizes >= min(wanted, 0.4 * sizes.max()))
    return float(scores[ends[chosen]]), float(sizes[chosen])
