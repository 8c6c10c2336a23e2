"""Proposals for the far tail of a quantity, by the cross-entropy method (Rubinstein 1997).

Each round samples about the last rung, and fits the next to the draws with the highest values. The rungs together cover
every level on the way, so one run can serve several quantiles, or all the bins of a histogram.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics.arrays import Bools, Floats, log_sum_exp
from integray.methods.proposals.blend import Blend
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.moments import WeightedPoints
from integray.methods.proposals.fits.tail import fitted_to_a_tail
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.mixture import fitted_shares
from integray.methods.proposals.one_extreme import OneExtreme
from integray.methods.proposals.proposal import Proposal
from integray.methods.proposals.transforms.coordinates import Coordinates

_ELITE_SHARE = 1 / 8  # of a round, in effective points
_LONGEST_STEP = 8.0  # as a factor on the mass
MARGIN = 1.5  # the last rung holds this many times the wanted mass, so that it reaches both sides of a quantile
_REACH = 5.0  # times a rung's mass: one coordinate that is less extreme than this cannot bring it about alone
_LEAST_SHARE = 0.15
_BASE_SHARE_OF_A_ROUND = 0.1
_MOST_IDLE_ROUNDS = 8
_FEWEST_POINTS = 5
_INFLATED_SHARE = 0.05


@dataclass(frozen=True)
class Rung:
    """The points at which the quantity is at least `level`."""

    level: float
    mass: float
    """Their share of the whole."""
    gaussians: list[Gaussian]
    masses: Floats
    extreme: OneExtreme
    extreme_share: float


def proposal_at(base: Proposal, base_share: float, rungs: list[Rung], shares: Floats) -> Blend:
    """Return the base blended with the rungs, which divide the rest in proportion to their shares."""
    extreme_shares = shares * [rung.extreme_share for rung in rungs] / shares.sum()
    gaussian_shares = shares / shares.sum() - extreme_shares
    masses = np.hstack([share * rung.masses for share, rung in zip(gaussian_shares, rungs, strict=True)])
    mixture = mixture_of([gaussian for rung in rungs for gaussian in rung.gaussians], masses)
    reaches = [rung.extreme.reach for rung in rungs]
    extreme = OneExtreme(
        np.average([rung.extreme.masses for rung in rungs], axis=0, weights=extreme_shares),
        max(reaches),
        rungs[0].extreme.scale + float(np.log(max(reaches) / min(reaches))) / 2,
    )
    aimed = (1 - base_share) * np.array([gaussian_shares.sum(), extreme_shares.sum()])
    return Blend([base, mixture, extreme], np.append(base_share, aimed))


def mixture_of(gaussians: list[Gaussian], masses: Floats) -> GaussianMixture:
    scores = Coordinates.scores(len(gaussians[0].mean))
    return GaussianMixture(
        scores, gaussians, masses / masses.sum(), _INFLATED_SHARE, defensive_share=0.005, evenness=1.0
    )


@dataclass(frozen=True)
class Ladder:
    """It climbs to the highest of the `edges`, or until no more mass is left above than the least of the `tails`."""

    edges: Floats
    tails: Floats
    rungs: list[Rung] = field(default_factory=list)
    bulk: Gaussian | None = None
    log_total: float = 0.0
    arrivals: int = 0
    """The rounds that have reached the goal. The second fits the top rung to draws that were aimed at it."""
    idle_rounds: int = 0

    @property
    def has_ended(self) -> bool:
        return self.arrivals >= 2 or self.idle_rounds >= _MOST_IDLE_ROUNDS

    def next_proposal(self, base: Proposal) -> Proposal:
        if not self.rungs:
            return base
        return proposal_at(base, _BASE_SHARE_OF_A_ROUND, self.rungs[-1:], np.ones(1))

    def served(self) -> Floats:
        """Return how many edges and tails each rung is the last to lie below. It serves those."""
        return -np.diff([self._ahead(rung.level, rung.mass) for rung in self.rungs], append=0).astype(float)

    def after_round(self, draws: Draws, values: Floats, log_masses: Floats, rng: np.random.Generator) -> "Ladder":
        """Take the next step, given the quantity at each draw and the mass that the draw stands for."""
        live = np.flatnonzero((log_masses > -np.inf) & ~np.isnan(values))
        if len(live) < _FEWEST_POINTS:
            return replace(self, idle_rounds=_MOST_IDLE_ROUNDS)
        wanted = _ELITE_SHARE * draws.count
        draws, values, log_masses = draws.take(live), values[live], log_masses[live]
        ladder = self
        if self.bulk is None:
            bulk = WeightedPoints.of(draws, normalised(log_masses)).gaussian()
            ladder = replace(self, bulk=bulk, log_total=float(log_sum_exp(log_masses)))
        masses = np.exp(np.minimum(log_masses - ladder.log_total, 0))
        level, has_arrived = ladder._next_level(values, masses, wanted)
        return ladder._with_rung(draws, masses, values >= level, level, has_arrived, rng)

    def _ahead(self, level: float, mass: float) -> int:
        return int(np.sum(self.edges >= level) + np.sum(self.tails <= mass))

    def _next_level(self, values: Floats, masses: Floats, wanted: float) -> tuple[float, bool]:
        """Return the highest level that enough draws reach, or the goal if lower, and whether it is the goal."""
        order = np.argsort(-values, kind="stable")
        ends = np.flatnonzero(np.append(values[order][1:] < values[order][:-1], True))  # ties stand or fall together
        levels, totals = values[order][ends], np.cumsum(masses[order])[ends]
        sizes = totals**2 / (np.cumsum(masses[order] ** 2)[ends] + 1e-300)
        is_new = levels > (self.rungs[-1].level if self.rungs else levels[-1])
        if sizes[is_new].max(initial=0) >= _FEWEST_POINTS:
            wanted = min(wanted, 0.7 * sizes[is_new].max())
        chosen = min(int(np.argmax(sizes >= min(wanted, sizes.max()))), int(is_new.sum()))
        if self.rungs:  # a way that has few draws shows only in the mass, and a longer step would leave it behind
            chosen = max(
                chosen, min(int(np.searchsorted(totals, self.rungs[-1].mass / _LONGEST_STEP)), int(is_new.sum()))
            )
        if self.edges.size:
            return min(levels[chosen], self.edges[-1]), bool(levels[chosen] >= self.edges[-1])
        goal = min(int(np.searchsorted(totals, MARGIN * self.tails.min())), len(levels) - 1)
        return levels[max(chosen, goal)], chosen <= goal

    def _with_rung(
        self, draws: Draws, masses: Floats, is_elite: Bools, level: float, has_arrived: bool, rng: np.random.Generator
    ) -> "Ladder":
        assert self.bulk
        mass = float(masses[is_elite].sum())
        if not mass or (has_arrived and not self.rungs and mass >= _ELITE_SHARE):  # the base has points enough there
            return replace(self, idle_rounds=_MOST_IDLE_ROUNDS)
        points = WeightedPoints.of(draws.take(np.flatnonzero(is_elite)), masses[is_elite])
        rung = _fitted_rung(points, float(level), mass, self.bulk, rng)
        below = [each for each in self.rungs if each.level < level and not self.arrivals]
        below += self.rungs[:-1] if self.arrivals else []
        has_progressed = bool(self.tails.size and self.rungs and mass < self.rungs[-1].mass / 2) or (
            bool(self.rungs) and self._ahead(level, mass) < self._ahead(self.rungs[-1].level, self.rungs[-1].mass)
        )
        idle_rounds = 0 if has_progressed else self.idle_rounds + 1
        return replace(self, rungs=[*below, rung], arrivals=self.arrivals + has_arrived, idle_rounds=idle_rounds)


def _fitted_rung(points: WeightedPoints, level: float, mass: float, bulk: Gaussian, rng: np.random.Generator) -> Rung:
    gaussians, masses = fitted_to_a_tail(points, bulk, rng)
    extreme = OneExtreme.even(len(points.values), _REACH * mass).fitted(points.values, points.weights)
    both = Blend([mixture_of(gaussians, masses), extreme], np.full(2, 0.5))
    table = both.log_densities(points.values, both.wanted_shares())
    share = fitted_shares(both.masses, np.exp(table - table.max(axis=0)), points.weights)[1]
    return Rung(level, mass, gaussians, masses, extreme, float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)))
