"""The tails and bins that `auto` aims at, and the blend of proposals that serves them all."""

from dataclasses import dataclass, field, replace

import numpy as np

from integray.api_schemas.job import Job
from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.blend import Blend
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.mixture import fitted_shares
from integray.methods.proposals.product_map import ProductMap
from integray.methods.proposals.proposal import Proposal
from integray.methods.search.ladder import MARGIN, Ladder, mixture_of, proposal_at
from integray.methods.search.queries import Search
from integray.methods.search.tail_ways import Quantity, Ways, WaySearch

_FAR_TAIL = 0.0101
_SMALLEST_BUDGET = 4096
_MOST_DIMENSIONS = 1000
_BASE_SHARE = 0.4
_FITTED_SHARE = 0.8  # of the points beyond the base's own. The rest stay as they were before the fit
_SHARE_FITS = 4
_FAINT = 0.01  # as a share of the density at a point, or of the tails
_VISIBLE_POINTS = 250  # of the whole budget, in a tail whose ways all show without any aim


@dataclass(frozen=True)
class Side:
    """One tail of a histogram's quantity, or of the first output."""

    quantity: Quantity
    ladder: Ladder
    ways: Ways = field(default_factory=Ways)

    def climbed(self, problem: Problem, draws: Draws, rng: np.random.Generator) -> "Side":
        return replace(self, ladder=self.ladder.after_round(draws, *self.at(problem, draws), rng))

    def at(self, problem: Problem, draws: Draws) -> tuple[Floats, Floats]:
        """Return values that are in the order of its quantity, and the log of the mass at each draw."""
        placement = problem.domain.place(ScorePoints(draws.scores))
        sign, name = self.quantity.sign, self.quantity.histogram
        if name is not None:
            return sign * problem.histograms.quantity(name, placement), draws.logs[0] + draws.log_volumes
        if problem.job.log_integrand is not None:
            return sign * draws.logs[0], draws.log_volumes
        return sign * placement.sign * draws.signs[0] * np.exp(draws.logs[0]), draws.log_volumes

    def interest(self, problem: Problem, draws: Draws) -> Floats:
        """Return weights that give each of its bins, or each of its tails, a total of 1."""
        values, log_masses = self.at(problem, draws)
        masses = normalised(log_masses)
        if self.quantity.histogram is not None:
            last = np.max(self.quantity.sign * np.array(problem.job.histograms[self.quantity.histogram].all_edges))
            bins = np.searchsorted(np.append(self.ladder.edges, last), values)
            masses = masses * ((bins > 0) & (bins <= len(self.ladder.edges)))
            return masses / np.maximum(np.bincount(bins, masses)[bins], 1e-300) / 2  # the other side has them too
        order = np.argsort(-values)
        beyond = np.empty(len(order))
        beyond[order] = np.cumsum(masses[order]) - masses[order]
        within = masses * (beyond <= MARGIN * self.ladder.tails[:, None])
        if problem.job.distribution and problem.job.distribution.shortfalls:  # they rest on the largest values
            lowest = np.where(within > 0, values, np.inf).min(axis=1, keepdims=True)
            within = np.vstack([within, np.nan_to_num(within * (values - lowest), posinf=0, neginf=0)])
        return np.sum(within / np.maximum(within.sum(axis=1, keepdims=True), 1e-300), axis=0)

    def way_search(self, job: Job, budget: int) -> WaySearch | None:
        """Return None if no way into it can hide from the nominal distribution."""
        ladder, visible = self.ladder, _VISIBLE_POINTS / job.evaluations
        reached = np.array([(rung.level, rung.mass) for rung in ladder.rungs]).reshape(-1, 2).T
        if ladder.tails.size:
            is_hidden = ladder.tails.min() < visible
            return WaySearch(self.quantity, budget, ladder.tails, None, visible, reached) if is_hidden else None
        edge = float(ladder.edges[-1])
        is_hidden = ladder.rungs and not np.any((reached[0] >= edge) & (reached[1] > visible))
        return WaySearch(self.quantity, budget, ladder.tails, edge, visible, reached) if is_hidden else None


def sides_of(job: Job, dimension: int) -> list[Side]:
    """Return the tails that may need points of their own."""
    if job.evaluations < _SMALLEST_BUDGET or dimension > _MOST_DIMENSIONS:
        return []
    sides = []
    levels = np.array(job.distribution.levels if job.distribution else [])
    for sign, tails in ((-1.0, levels), (1.0, 1 - levels)):
        if (far := tails[tails < _FAR_TAIL]).size:
            sides.append(Side(Quantity(None, sign), Ladder(np.empty(0), far)))
    for name, request in job.histograms.items():
        edges = np.array(request.all_edges)
        sides += [
            Side(Quantity(name, -1.0), Ladder(-edges[:0:-1], np.empty(0))),
            Side(Quantity(name, 1.0), Ladder(edges[:-1], np.empty(0))),
        ]
    return sides


@dataclass(frozen=True)
class WaySearches:
    """The searches of the sides that need one, which share a budget."""

    searches: list[WaySearch | None]

    @classmethod
    def of(cls, job: Job, sides: list[Side], budget: int) -> "WaySearches":
        count = sum(side.way_search(job, budget) is not None for side in sides)
        return cls([side.way_search(job, budget // max(count, 1)) for side in sides])

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[list[Ways]]:
        found = []
        for own in self.searches:
            found.append((yield from own.search(problem, rng)) if own else Ways())
        return found


@dataclass(frozen=True)
class Aim:
    """The parts of the counted run's blend. The first is the base, which serves the whole."""

    blend: Blend
    of_ladders: int
    """How many of the parts there would be with no search for ways and no fit to the bins."""
    is_evened: bool = False
    """Whether the last part was fitted to the bins."""
    ladders_suffice: bool = False
    """Whether they were seen to cover the ways that the search found by itself, and so probably any that it did not."""

    @classmethod
    def of(cls, base: Proposal, sides: list[Side]) -> "Aim":
        shares = np.hstack([[], *(side.ladder.served() for side in sides)])
        rungs = [rung for side in sides for rung in side.ladder.rungs]
        blend = Blend([base], np.ones(1))
        if shares.any():
            blend = proposal_at(base, _BASE_SHARE, [rungs[at] for at in np.flatnonzero(shares)], shares[shares > 0])
        aim = cls(blend, len(blend.proposals))
        if gaussians := [gaussian for side in sides for gaussian in side.ways.gaussians]:
            return aim._with(mixture_of(gaussians, np.hstack([side.ways.masses for side in sides]) ** 0.75))
        return aim

    @property
    def proposal(self) -> Proposal:
        return self.blend if len(self.blend.proposals) > 1 else self.blend.proposals[0]

    @property
    def has_ways(self) -> bool:
        return len(self.blend.proposals) - self.is_evened > self.of_ladders

    def evened(self, draws: Draws, interest: Floats) -> "Aim":
        """Fit a part that gives each bin an equal mass. One of the base's own family keeps to the integrand's peaks."""
        parts = self.blend.proposals
        wanted = np.flatnonzero(interest)
        fits = [
            parts[-self.is_evened].refitted(draws, np.log(interest)),
            ProductMap.fitted(draws.scores, interest / interest.sum()),
        ]
        fit = max(
            (own for own in fits if own),
            key=lambda own: own.log_density(draws.scores[:, wanted], own.wanted_shares()) @ interest[wanted],
        )
        if self.is_evened:
            return replace(self, blend=replace(self.blend, proposals=[*parts[:-1], fit]))
        return replace(self._with(fit), is_evened=True)

    def weighed(self, draws: Draws, interest: Floats) -> "Aim":
        """Share out the points by what each part does for the tails and the bins."""
        wanted = np.flatnonzero(interest)
        masses, target = self.blend.masses, interest[wanted] / interest.sum()
        table = self.blend.log_densities(draws.scores[:, wanted], self.blend.wanted_shares())
        ratios, fitted = np.exp(table - log_sum_exp(table)) / masses[:, None], masses
        for _ in range(_SHARE_FITS):
            fitted = fitted_shares(fitted, ratios, target)
        shares = (1 - _BASE_SHARE) * (_FITTED_SHARE * fitted + (1 - _FITTED_SHARE) * masses)
        shares[0] += _BASE_SHARE
        is_lost = masses[: self.of_ladders] @ ratios[: self.of_ladders] < _FAINT
        ladders_suffice = self.has_ways and bool(target @ is_lost < _FAINT)
        return replace(self, blend=replace(self.blend, masses=shares), ladders_suffice=ladders_suffice)

    def _with(self, part: Proposal) -> "Aim":
        """It gets as many points as all the others but the base."""
        others = self.blend.masses[1:]
        masses = np.r_[_BASE_SHARE, others / 2, (1 - _BASE_SHARE) / (2 if others.size else 1)]
        return replace(self, blend=Blend([*self.blend.proposals, part], masses))
