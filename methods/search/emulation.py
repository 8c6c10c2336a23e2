"""Flows as a surrogate of a log density. In rounds they are drawn from, and then fitted to all the values so far.

The surrogate can be sampled exactly, so it serves as a proposal, and its errors cost variance alone. Where it leaves
mass unexplained it gains another flow, and so it creeps along a ridge that no one flow can follow.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.numerics.arrays import Bools, Floats, Ints, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.fits.flow_regression import Samples, coefficient_count, regressed
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.proposals.transport import FlowMixture
from integray.methods.search.modes import Mode

_WIDENING = 3
MOST_COEFFICIENTS = 900
MOST_FLOWS = 32
_MOST_IN_ALL = 2400  # coefficients
_NEW_A_ROUND = 2
_SMALLEST_ROUND, LARGEST_ROUND = 512, 2048
_POINTS_A_COEFFICIENT = 2
_MOST_FITTED = 4  # for each coefficient
_FEWEST_FITTED = 50
_HEAVIEST = 10.0  # times the mean weight
_UNEXPLAINED = 3.0  # times the surrogate
_NEGLIGIBLE = 2e-3  # a share of the mass
_LOST = 1e-5
_NEARLY_ALL = 0.95
_MOST_ROUNDS = 16
_TRIAL_ROUNDS = 6
_HOPELESS = 0.03  # an efficiency
_ASTRAY = 5.0  # in the log density
_TAIL = 0.1
_MARGIN = 2.0  # a tail that is cut short seems to fall faster than it does
_STEP = 1e-6
_FARTHEST_SCORE = 4.0


@dataclass(frozen=True)
class Family:
    """A flow, and its images under exchanges of labels."""

    flow: Flow
    exchanges: list[Ints]
    """The first is the identity."""
    log_mass: float
    """That of each."""

    @property
    def flows(self) -> list[Flow]:
        return [replace(self.flow, order=exchange[self.flow.order]) for exchange in self.exchanges]

    @property
    def log_total(self) -> float:
        return self.log_mass + float(np.log(len(self.exchanges)))

    def table(self, points: Floats) -> Floats:
        """Return each image's term of the surrogate, as a logarithm."""
        return np.array([self.log_mass + flow.log_density(points) for flow in self.flows])

    def folded(self, points: Floats, images: Ints) -> Floats:
        """Take each point from its image to the flow itself."""
        return points[np.array(self.exchanges)[images].T, np.arange(len(images))]

    def at(self, point: Floats, log_mass: float) -> "Family | None":
        """Return a family that starts from this one's tangent at a point."""
        scores = self.flow.inverse(point[:, None]).scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
        moved = self.flow.forward(scores + _STEP * np.eye(len(point), len(point) + 1)).points
        gaussian = Gaussian.if_regular(point, (moved[:, :-1] - moved[:, -1:]) / _STEP)
        return Family(Flow.of_gaussian(gaussian, self.flow.order), self.exchanges, log_mass) if gaussian else None


@dataclass(frozen=True)
class Trial:
    """A round's draws from the surrogate of the time."""

    families: list[Family]
    sampler: ImportanceSampler
    draws: Draws
    unexplained: float
    """The share of their mass that it fell far short of."""

    @property
    def efficiency(self) -> float:
        return effective_size(normalised(self.draws.logs[0] + self.draws.log_volumes)) / self.draws.count


@dataclass(frozen=True)
class Emulation:
    coordinates: Coordinates
    families: list[Family]
    symmetries: list[Ints]
    budget: int
    trials: list[Trial] = field(default_factory=list)
    seeded: list[int] = field(default_factory=list)
    """Which of the known modes have been given a family."""
    log_intensity: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def samplers(self) -> list[ImportanceSampler]:
        return [trial.sampler for trial in self.trials]

    @property
    def draws(self) -> Draws:
        """Those of all the rounds, as one sample from their mixture."""
        return replace(Draws.joined([trial.draws for trial in self.trials]), log_intensity=self.log_intensity)

    @np.errstate(all="ignore")
    def sole_family(self, modes: list[Mode]) -> Family | None:
        """Return the one that has nearly all the mass and explains every mode that matters, if any."""
        heaviest = max(self.families, key=lambda family: family.log_total)
        is_sole = not any(map(replace(self, families=[heaviest])._lacks, modes))
        return heaviest if is_sole and heaviest.log_total > self._log_total + np.log(_NEARLY_ALL) else None

    @property
    def spent(self) -> int:
        return sum(sampler.size for sampler in self.samplers)

    @property
    def mixture(self) -> FlowMixture:
        """Its flows are widened, to bound the weights and to show the fit what lies beyond it."""
        flows = [flow.widened(_WIDENING) for family in self.families for flow in family.flows]
        log_masses = np.array([family.log_mass for family in self.families for _ in family.exchanges])
        return FlowMixture(self.coordinates, flows, normalised(log_masses) + 1e-12)

    @property
    def next_sampler(self) -> ImportanceSampler:
        return ImportanceSampler.in_proportion(self.mixture, min(self._round_size, self.budget - self.spent), sets=2)

    @property
    def is_done(self) -> bool:
        """Whether the latest round is the last, which only measures the surrogate."""
        rounds = len(self.trials)
        if rounds == _MOST_ROUNDS or self.spent + self._round_size > self.budget:
            return True
        if max(coefficient_count(family.flow) for family in self.families) > MOST_COEFFICIENTS:
            return True
        if rounds == _TRIAL_ROUNDS and max(trial.efficiency for trial in self.trials[-3:]) < _HOPELESS:
            return True
        return (
            rounds > 2
            and len(self.families) <= len(self.trials[-2].families)
            and max(trial.unexplained for trial in self.trials[-2:]) < _NEGLIGIBLE / 2
        )

    @np.errstate(all="ignore")
    def after(self, sampler: ImportanceSampler, part: Draws) -> "Emulation":
        points, log_uniform = self.coordinates.inverse(ScorePoints(part.scores))
        shortfalls = part.logs[0] + log_uniform - self._log_model(points)
        share = normalised(part.logs[0] + part.log_volumes) @ _excess(shortfalls)
        at_new = log_sum_exp(np.array([part.log_intensity, *(own.log_intensity(part.scores) for own in self.samplers)]))
        at_old = (
            np.logaddexp(self.log_intensity, sampler.log_intensity(self.draws.scores)) if self.trials else at_new[:0]
        )
        trial = Trial(self.families, sampler, part, float(share))
        return replace(self, trials=[*self.trials, trial], log_intensity=np.concatenate([at_old, at_new]))

    @np.errstate(all="ignore")
    def refitted(self, modes: list[Mode]) -> "Emulation":
        """The known `modes` come heaviest first, and the same each time."""
        draws = self.draws
        points, log_uniform = self.coordinates.inverse(ScorePoints(draws.scores))
        logs = draws.logs[0] + log_uniform
        log_sampling = draws.log_intensity + log_uniform - np.log(draws.count) + self._log_total
        log_sampling = np.maximum(log_sampling, logs - np.log(_HEAVIEST))
        fitted = self._regressed(points, logs, log_sampling)
        weights = np.nan_to_num(np.exp(logs - log_sampling)) / draws.count
        for _ in range(_NEW_A_ROUND):
            fitted = fitted._grown(modes, points, logs, weights)
        return fitted

    def estimator(self) -> Estimator:
        """Return the latest surrogate whose trial was nearly as good as any, since a fit may go wrong."""
        best = max(trial.efficiency for trial in self.trials)
        trial = [trial for trial in self.trials if trial.efficiency >= best / 2][-1]
        beyond = replace(self, families=trial.families)._beyond_reach(trial.draws)
        return Estimator(trial.sampler.proposal, tail_bias=min(math.hypot(beyond, trial.unexplained), 1.0))

    @np.errstate(all="ignore")
    def _beyond_reach(self, latest: Draws) -> float:
        """Return the share of the mass that is likely to lie so far down a neck that the flows' draws miss it."""
        draws = self.draws
        weights, places = normalised(draws.logs[0] + draws.log_volumes), self.coordinates.of_scores(draws.scores)
        points, log_uniform = self.coordinates.inverse(ScorePoints(latest.scores))
        is_astray = (latest.logs[0] > -np.inf) & (latest.logs[0] + log_uniform < self._log_model(points) - _ASTRAY)
        flow = max(self.families, key=lambda family: family.log_total).flow
        lines = [
            (side * places[axis], side * points[axis]) for axis in flow.order[flow.parent_rows] for side in (-1, 1)
        ]
        return math.hypot(*(_mass_beyond(_reach(own, is_astray), pooled, weights) for pooled, own in lines))

    @property
    def _round_size(self) -> int:
        return int(
            np.clip(
                _POINTS_A_COEFFICIENT * self._coefficients,
                _SMALLEST_ROUND,
                LARGEST_ROUND,
            )
        )

    @property
    def _coefficients(self) -> int:
        return sum(coefficient_count(family.flow) for family in self.families)

    @property
    def _log_total(self) -> float:
        return float(log_sum_exp(np.array([family.log_total for family in self.families])))

    def _log_model(self, points: Floats) -> Floats:
        return log_sum_exp(np.vstack([family.table(points) for family in self.families]))

    def _regressed(self, points: Floats, logs: Floats, log_sampling: Floats) -> "Emulation":
        """Fit each family to the points at which it is the greatest, with the others as they stand."""
        families, tables = [], [family.table(points) for family in self.families]
        for index, family in enumerate(self.families):
            table = np.vstack([tables[index], *tables[:index], *tables[index + 1 :]])
            owners = table.argmax(axis=0)
            own = np.flatnonzero((owners < len(family.exchanges)) & np.isfinite(log_sampling))
            own = own[-_MOST_FITTED * coefficient_count(family.flow) :]
            if len(own) >= _FEWEST_FITTED:
                table[owners[own], own] = -np.inf
                values = Samples(
                    family.folded(points[:, own], owners[own]), logs[own], log_sampling[own], log_sum_exp(table[:, own])
                )
                flow, log_mass = regressed(family.flow, family.log_mass, values)
                family = replace(family, flow=flow, log_mass=log_mass)
                tables[index] = family.table(points)
            families.append(family)
        heaviest = max(family.log_total for family in families)
        return replace(self, families=[own for own in families if own.log_total > heaviest + np.log(_LOST)])

    def _grown(self, modes: list[Mode], points: Floats, logs: Floats, weights: Floats) -> "Emulation":
        """Add a family at the heaviest mode that is unexplained, or else at the heaviest such point."""
        flows = sum(len(family.exchanges) for family in self.families)
        if self._coefficients > _MOST_IN_ALL or flows + len(self.symmetries) > MOST_FLOWS:
            return self
        for index, mode in enumerate(modes):
            if index not in self.seeded and self._lacks(mode):
                families = [*self.families, family_at(mode, self.symmetries)]
                return replace(self, families=families, seeded=[*self.seeded, index])
        lacking = weights * _excess(logs - self._log_model(points))
        new = None
        if lacking.sum() > _NEGLIGIBLE and len(self.trials) > 1:
            worst = points[:, [lacking.argmax()]]
            family = max(self.families, key=lambda own: own.table(worst).max())
            point = family.folded(worst, family.table(worst).argmax(axis=0))[:, 0]
            new = family.at(point, self._log_total + np.log(min(lacking.sum(), 0.5) / len(family.exchanges)))
        return replace(self, families=[*self.families, new]) if new else self

    def _lacks(self, mode: Mode) -> bool:
        shortfall = mode.log_height - self._log_model(mode.top[:, None])[0]
        return bool(shortfall > np.log(_UNEXPLAINED) and mode.log_mass > self._log_total + np.log(_NEGLIGIBLE / 20))


def family_at(mode: Mode, symmetries: list[Ints]) -> Family:
    """An exchange that leaves the mode where it is gives no image."""
    gaussian, exchanges = mode.gaussian, symmetries[:1]
    for exchange in symmetries[1:]:
        # The image's coordinate exchange[k] is the mode's k.
        seen_from_each = gaussian.mean[np.argsort(exchange)][np.array(exchanges).T]
        if np.sum(gaussian.whiten(seen_from_each) ** 2, axis=0).min() > 1:
            exchanges = [*exchanges, exchange]
    return Family(Flow.of_gaussian(gaussian), exchanges, mode.log_mass)


def _reach(places: Floats, is_astray: Bools) -> float:
    """Return the place beyond which most draws have gone astray."""
    inwards = np.argsort(-places)[: len(places) // 4]
    surplus = np.cumsum(np.r_[0, 2 * is_astray[inwards[:-1]] - 1])
    return float(places[inwards[surplus.argmax()]])


def _mass_beyond(reach: float, places: Floats, weights: Floats) -> float:
    """Take the density to go on falling exponentially, as that of a scale's logarithm does."""
    start = np.quantile(places, 1 - _TAIL, weights=weights, method="inverted_cdf")
    decay = np.maximum(places - start, 0) @ weights / _TAIL
    expected = np.nan_to_num(_TAIL * np.exp(-max(reach - start, 0) / decay))
    # At a cliff the density has already died away, where in a neck it holds up until the draws go astray.
    is_last = (places > reach - decay) & (places <= reach)
    return float(_MARGIN * max(min(expected, weights[is_last].sum()) - weights[places > reach].sum(), 0))


def _excess(shortfalls: Floats) -> Floats:
    """Return the share of each point's weight that is unexplained."""
    return np.nan_to_num(np.maximum(1 - _UNEXPLAINED * np.exp(-shortfalls), 0))
