"""Clusters of particles, one for each mode: how they are weighed, parted, joined and dropped."""

from dataclasses import dataclass, field, replace

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised, tempering_power
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits import frames
from integray.methods.proposals.transforms.coordinates import LOG_HALF_LINE, SCORE, SEGMENT, Coordinates, is_normal
from integray.methods.proposals.transport import TransportMixture
from integray.methods.search.smc.gaps import across_a_gap
from integray.methods.search.smc.moves import Moved, Moves
from integray.methods.solvers.resampling import resample

_KEPT_SHARE = 0.5  # of the effective sample size, from one power to the next
INDEPENDENT_SHARE = 0.6  # what a particle is worth to a fit, since its neighbours share its ancestors
_UNLIKE = 5.0  # standard errors
_TESTING_POINTS = 2048
NEGLIGIBLE = 13.0  # in log mass, against the heaviest
OUT_OF_REACH = 2.5  # in log weight, against the mean
_MOST_REJOINED = 16
_TOLERABLE_LOSS = 0.1  # in the mean log density
_OUTLIERS = 0.03
_COLLAPSED = 1e-12  # in normal scores
_EDGE_CLEARANCE = 0.2  # deviations
_NEAR_SHARE = 0.003  # of the particles may be nearer to an end than that


@dataclass(frozen=True)
class Cluster:
    """The particles in one mode."""

    scores: Floats
    logs: Floats
    """The logarithm of |integrand on the cube| at each particle."""
    log_mass: float = 0.0
    frame: int = frames.GIVEN
    step: float = 0.5
    earlier: list[tuple[Floats, Floats]] = field(default_factory=list)
    """The scores and logs after each earlier step at the real target."""

    @property
    def count(self) -> int:
        return len(self.logs)

    def take(self, which: Ints) -> "Cluster":
        return replace(self, scores=self.scores[:, which], logs=self.logs[which])

    def without_burn_in(self) -> "Cluster":
        """Forget the earlier particles up to the last whose mean height was clearly not the present one."""
        noise = self.logs.std() / np.sqrt(self.count)
        unlike = [not abs(logs.mean() - self.logs.mean()) < _UNLIKE * noise for _, logs in self.earlier]
        return replace(self, earlier=self.earlier[max(np.flatnonzero(unlike), default=-1) + 1 :])

    def is_leaving_a_neck(self, heaviest: "Cluster") -> bool:
        """Say whether it is high and still on its way down, so that its mass so far says little."""
        return bool(self.logs.mean() > heaviest.logs.mean() and not self.without_burn_in().earlier)

    def with_history(self) -> "Cluster":
        """Return its particles together with the earlier ones."""
        scores, logs = zip(*self.earlier, (self.scores, self.logs), strict=True)
        return replace(self, scores=np.hstack(scores), logs=np.concatenate(logs))

    def remembering(self) -> "Cluster":
        """Add the present particles to the earlier ones, unless they have yet to be evaluated."""
        if self.logs.min() == -np.inf:
            return self
        return replace(self, earlier=[*self.earlier, (self.scores, self.logs)])


def masses_of(clusters: list[Cluster]) -> Floats:
    return normalised(np.array([cluster.log_mass for cluster in clusters]))


def log_total(clusters: list[Cluster]) -> float:
    return float(log_sum_exp(np.array([cluster.log_mass for cluster in clusters])))


def parted(clusters: list[Cluster], fewest: int, room: int) -> list[Cluster]:
    """Part the clusters at their gaps, the heaviest first, into at most `room` of at least `fewest` particles."""
    waiting = sorted(clusters, key=lambda cluster: -cluster.log_mass)
    whole: list[Cluster] = []
    while waiting:
        cluster = waiting.pop(0)
        has_room = len(whole) + len(waiting) + 2 <= room
        _, firsts, copies = np.unique(cluster.scores.sum(axis=0), return_index=True, return_inverse=True)
        beyond = across_a_gap(cluster.scores[:, firsts], fewest) if has_room else None
        if beyond is None:
            whole.append(cluster)
            continue
        for side in (beyond[copies], ~beyond[copies]):
            log_mass = cluster.log_mass + float(np.log(side.mean()))
            waiting.append(replace(cluster.take(np.flatnonzero(side)), log_mass=log_mass, earlier=[]))
    return whole


def alive(clusters: list[Cluster]) -> list[Cluster]:
    living = [cluster.take(np.flatnonzero(cluster.logs > -np.inf)) for cluster in clusters]
    return [cluster for cluster in living if cluster.count > 2]


def bearable_rise(logs: Floats, highest: float, leniency: float = 1.0) -> float:
    return tempering_power(logs, 0.0, leniency * _KEPT_SHARE * len(logs), highest, resolution=1.05)


def weighed(clusters: list[Cluster], moves: Moves, moved: Moved) -> tuple[list[Cluster], float]:
    """Return the clusters with the masses that their fresh draws show, and the effective share of those draws."""
    measured = []
    efficiencies = []
    for label, cluster in enumerate(clusters):
        fresh = moved.fresh_log_weights[:, moves.labels == label]
        fresh = np.append(fresh[fresh < np.inf], -1e300)
        log_mass = log_sum_exp(fresh) - np.log(len(fresh)) + np.log(moves.mixture.masses[label])
        measured.append(replace(cluster, log_mass=float(log_mass)))
        efficiencies.append(effective_size(normalised(fresh)) / len(fresh))
    return measured, float(masses_of(measured) @ efficiencies)


def needed(mixture: TransportMixture, clusters: list[Cluster]) -> list[Cluster]:
    """Return the clusters without those that have no mass to speak of, or that have joined the heaviest.

    One that has shrunk to the spacing of the doubles sits on a pole, and the mass that it shows is only rounding.
    """
    is_collapsed = [np.median(cluster.scores.std(axis=1)) < _COLLAPSED for cluster in clusters]
    label = int(np.argmax(np.where(is_collapsed, -np.inf, [cluster.log_mass for cluster in clusters])))
    heaviest = clusters[label]
    kept = []
    for cluster, has_collapsed in zip(clusters, is_collapsed, strict=True):
        if cluster is not heaviest:
            values, log_uniform = mixture.coordinates.inverse(ScorePoints(cluster.scores))
            log_weights = cluster.logs + log_uniform - mixture.maps[label].log_density(values) - heaviest.log_mass
            is_light = cluster.log_mass < heaviest.log_mass - NEGLIGIBLE and not cluster.is_leaving_a_neck(heaviest)
            if has_collapsed or is_light or np.mean(log_weights > OUT_OF_REACH) < _OUTLIERS:
                continue
        kept.append(cluster)
    return kept


def rejoined(mixture: TransportMixture, clusters: list[Cluster], rng: np.random.Generator) -> list[Cluster]:
    """Return the clusters as one, if one map serves each of them about as well: the arms of a ridge may have parted."""
    if not 1 < len(clusters) <= _MOST_REJOINED:
        return []
    log_shares = np.concatenate(
        [np.full(cluster.count, cluster.log_mass - np.log(cluster.count)) for cluster in clusters]
    )
    scores = np.hstack([cluster.scores for cluster in clusters])
    logs = np.concatenate([cluster.logs for cluster in clusters])
    values, log_uniform = mixture.coordinates.inverse(ScorePoints(scores))
    order = rng.permutation(len(logs))
    weights = normalised(log_shares[order])
    sample = values[:, order], weights, (logs + log_uniform)[order], INDEPENDENT_SHARE * effective_size(weights)
    kind = frames.best_frame(frames.GIVEN, *sample)
    joint = frames.map_in(kind, *sample).log_density(values) - log_uniform
    losses = mixture.log_density(scores, np.r_[mixture.masses, 1e-12]) - joint
    worst = max(np.median(own) for own in np.split(losses, np.cumsum([cluster.count for cluster in clusters])[:-1]))
    if losses[order] @ weights > _TOLERABLE_LOSS or worst > OUT_OF_REACH:
        return []
    whole = Cluster(scores, logs, float(log_sum_exp(log_shares)), kind)
    return [whole.take(resample(log_shares[None], len(logs), rng))]


def as_draws(clusters: list[Cluster], log_scales: Floats) -> Draws:
    """Return some particles of each cluster, standing for its mass."""
    parts = []
    for cluster in clusters:
        few = cluster.take(np.arange(0, cluster.count, -(-cluster.count * len(clusters) // _TESTING_POINTS)))
        log_masses = np.full(few.count, cluster.log_mass - np.log(few.count))
        parts.append(Draws.stand_ins(few.scores, few.logs, log_masses, log_scales))
    return Draws.joined(parts)


def coordinates_for(problem: Problem, clusters: list[Cluster]) -> Coordinates:
    """Use a bounded variable's own value, in which models are simplest, unless the particles come near its ends."""
    kinds = Coordinates.unbounded(problem.domain).kinds
    is_clear = Coordinates.values(problem.domain).kinds == SEGMENT
    for cluster in clusters:
        lower, upper = ScorePoints(cluster.scores).tails()
        is_near = np.minimum(lower, upper) < _EDGE_CLEARANCE * lower.std(axis=1, keepdims=True)
        is_clear &= is_near.mean(axis=1) < _NEAR_SHARE
    for name, variable in problem.domain.variables.items():
        rows = problem.domain.rows[name]
        if not is_normal(variable):
            kinds[rows] = np.where(kinds[rows] == SCORE, LOG_HALF_LINE, kinds[rows])
    return Coordinates(np.where(is_clear, SEGMENT, kinds))
