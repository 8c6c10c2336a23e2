"""Learning transport maps by tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).

The particles start from the nominal distribution, and owe nothing to any other search. Each step

1. raises the power β of the target |f|^β as far as the weights allow, or as far as it must to end within the budget;
2. parts a cluster of particles in two if a gap has opened in it;
3. fits a map to each cluster, resamples it, and moves it in the map's inputs, so that each improves the other.

At β = 1 the modes that tempering lost get clusters of their own, and the steps go on until the maps fit well.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, tempered_weights
from integray.methods.method import Batch, Stage
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits import frames
from integray.methods.proposals.fits.drift import drifted
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.triangular import TriangularMap
from integray.methods.proposals.transport import TransportMixture
from integray.methods.search.effort import Effort
from integray.methods.search.images import jumps_between
from integray.methods.search.modes import Mode
from integray.methods.search.smc.clusters import (
    INDEPENDENT_SHARE,
    NEGLIGIBLE,
    Cluster,
    alive,
    as_draws,
    bearable_rise,
    coordinates_for,
    log_total,
    masses_of,
    needed,
    parted,
    rejoined,
    weighed,
)
from integray.methods.search.smc.moves import Moved, Moves, evaluate
from integray.methods.search.smc.reach import Reach
from integray.methods.search.smc.refinement import Refinement
from integray.methods.search.survey import Survey
from integray.methods.solvers.resampling import resample

_MOVES = 4
_TEMPERING_SHARE = 0.6  # of the budget
_WANTED_ACCEPTANCE = 0.35
_CONTEST_STEPS = (4, 12, 40)
_SETTLING_CONTEST_STEPS = (1, 4, 9, 16)
_FEWEST_SETTLING_STEPS = 3
_USUAL_SETTLING_STEPS = 10
_MOST_SETTLING_STEPS = 30
_FAIR_FIT = 0.3  # effective points over points
_LAST_PARTING_STEP = 4
_SEEDING_STEP = 2
_STEADY_STEPS = 1.5
_LENIENCY = 0.6
_FEWEST_STEPS = 16
_POOR_FIT = 0.05
_MOST_CLUSTERS = 32
_MOST_FITTED_NUMBERS = 2**20


@dataclass(frozen=True)
class FirstDraws:
    size: int
    log_scales: Floats

    def stage(self, problem: Problem) -> Stage:
        return Stage.of(problem, self.size, weight=0.0)

    def sample(self, problem: Problem, batch: Batch) -> list[Cluster]:
        scores = batch.rng.standard_normal((problem.dimension, batch.stop - batch.start))
        coordinates = Coordinates.scores(problem.dimension)
        return [Cluster(scores, evaluate(problem, coordinates, scores, self.log_scales)[0])]


@dataclass(frozen=True)
class Learning:
    effort: Effort
    budget: int
    survey: Survey
    task: FirstDraws | Moves | None
    """What the next stage does; None at the end."""
    clusters: list[Cluster] = field(default_factory=list)
    mixture: TransportMixture | None = None
    power: float = 0.0
    steps: int = 0
    settling_steps: int = 0
    spent: int = 0
    has_lost_modes: bool = False
    """Whether the search had found modes that tempering had not."""
    unseeded_modes: list[Mode] = field(default_factory=list)
    """The search's modes that no map is known to reach."""
    arrivals: list[Cluster] = field(default_factory=list)
    """The particles as they reached the real target. Clusters are dropped and added later, which may lose modes."""

    @classmethod
    def begun(cls, effort: Effort, budget: int, survey: Survey) -> "Learning":
        return cls(
            effort,
            budget,
            survey,
            FirstDraws(effort.particles, survey.log_scales),
            unseeded_modes=survey.modes,
        )

    def stage(self, problem: Problem) -> Stage:
        assert self.task
        return self.task.stage(problem)

    def updated(self, problem: Problem, tally: Any, rng: np.random.Generator) -> "Learning | Refinement":
        assert self.task
        done = replace(self, task=None, spent=self.spent + self.task.size, steps=self.steps + 1)
        if isinstance(self.task, FirstDraws):
            return done._started(tally, rng)._tempered(problem, rng)
        moved = Moved.joined(tally)
        done = replace(done, clusters=done._after(self.task, moved))
        if self.power < 1:
            return done._tempered(problem, rng)
        done = replace(done, arrivals=self.arrivals or alive(done.clusters))
        return done._moved_at_the_target(problem, self.task, moved, rng)

    def _started(self, parts: list[Cluster], rng: np.random.Generator) -> "Learning":
        """Where the integrand is 0 at nearly all the first draws, start from the points that exploration kept."""
        cluster = Cluster(np.hstack([part.scores for part in parts]), np.concatenate([part.logs for part in parts]))
        survey = self.survey
        if np.count_nonzero(cluster.logs > -np.inf) >= self._fewest or survey.step is None:
            return replace(self, clusters=[cluster])
        which = resample(np.log(survey.capped_weights(self.effort))[None], cluster.count, rng)
        pool = survey.pool.take(which)
        logs = pool.log_masses(survey.log_scales) - pool.log_volumes
        return replace(self, clusters=[Cluster(pool.scores, logs)], power=min(float(survey.step.position[0]), 0.5))

    @property
    def _fewest(self) -> int:
        """The fewest particles to which a map is fitted."""
        return min(4 * self.effort.dimension + 24, self.effort.particles // 4)

    def _after(self, moves: Moves, moved: Moved) -> list[Cluster]:
        scores = moves.mixture.coordinates.forward(moved.values)[0].scores()
        clusters = []
        for label, cluster in enumerate(self.clusters):
            own = moves.labels == label
            step = cluster.step * np.exp(2 * (moved.acceptance[own].mean() - _WANTED_ACCEPTANCE))
            clusters.append(replace(cluster, scores=scores[:, own], logs=moved.logs[own], step=min(float(step), 2.0)))
        return clusters

    def _tempered(self, problem: Problem, rng: np.random.Generator) -> "Learning":
        clusters = parted(alive(self.clusters), self._fewest, self._room(self.effort.particles))
        if not clusters:
            return self
        logs = np.concatenate([cluster.logs for cluster in clusters])
        shares = (
            np.concatenate([cluster.logs - cluster.logs.mean() for cluster in clusters]) if len(clusters) > 1 else logs
        )
        rise = bearable_rise(shares, 1 - self.power)
        steps_left = (_TEMPERING_SHARE * self.budget - self.spent) // (_MOVES * self.effort.particles)
        power = max(self.power + rise, self.power ** (1 - 1 / max(steps_left, 1)))
        power = 1.0 if power > 0.999 else float(power)
        grown = []
        weights = []
        for cluster in clusters:
            growth = float(log_sum_exp((power - self.power) * cluster.logs)) - np.log(cluster.count)
            grown.append(replace(cluster, log_mass=cluster.log_mass + growth))
            # When the budget forces the pace, the weights go part of the way and the moves do the rest.
            weights.append(
                tempered_weights(cluster.logs, 0.0, bearable_rise(cluster.logs, power - self.power, _LENIENCY))
            )
        heaviest = max(grown, key=lambda cluster: cluster.log_mass)
        kept = [
            index
            for index, cluster in enumerate(grown)
            if cluster.log_mass >= heaviest.log_mass - NEGLIGIBLE or cluster.logs.mean() > heaviest.logs.mean()
        ]
        raised = replace(self, power=power, clusters=[grown[index] for index in kept])
        weights = [weights[index] for index in kept]
        fitted = raised._fitted(problem, weights, [self.steps in _CONTEST_STEPS] * len(weights))
        return fitted._moving(problem, weights, self.effort.particles, rng)

    def _moved_at_the_target(
        self, problem: Problem, moves: Moves, moved: Moved, rng: np.random.Generator
    ) -> "Learning | Refinement":
        clusters, efficiency = weighed(self.clusters, moves, moved)
        count = self.settling_steps + 1
        if count > _SEEDING_STEP:
            clusters = needed(moves.mixture, clusters)
        clusters = [cluster.without_burn_in() for cluster in alive(clusters)]
        if not clusters:
            return self
        settling = replace(self, clusters=clusters, settling_steps=count)._with_missing_clusters(
            problem, moves.mixture, rng
        )
        particles = 2 * self.effort.particles
        wanted = _FEWEST_SETTLING_STEPS if efficiency > _FAIR_FIT else _USUAL_SETTLING_STEPS
        is_settled = settling._steady_steps >= wanted and count > _LAST_PARTING_STEP and not any(settling._in_necks)
        if is_settled or count >= _MOST_SETTLING_STEPS or self.spent + _MOVES * particles > self.budget:
            return settling._handed_over(problem, efficiency)
        fitted = settling._fitted_to_history(problem, particles, is_last=False)
        pairs = zip(settling.clusters, fitted.clusters, strict=True)
        clusters = [replace(cluster, frame=fit.frame).remembering() for cluster, fit in pairs]
        return replace(fitted, clusters=clusters)._moving(problem, _even(clusters), particles, rng)

    @property
    def _steady_steps(self) -> float:
        """The steps for which the particles have kept their height, averaged over the mass."""
        return float(masses_of(self.clusters) @ [len(cluster.earlier) + 1 for cluster in self.clusters])

    @property
    def _in_necks(self) -> list[bool]:
        heaviest = max(self.clusters, key=lambda cluster: cluster.log_mass)
        return [cluster.is_leaving_a_neck(heaviest) for cluster in self.clusters]

    def _with_missing_clusters(
        self, problem: Problem, mixture: TransportMixture, rng: np.random.Generator
    ) -> "Learning":
        """In the first steps at the real target, add the clusters that are missing, and part or join the others."""
        clusters = self.clusters
        if self.settling_steps == _SEEDING_STEP:
            reach = Reach(problem, mixture, clusters, 4 * self._fewest)
            lost = reach.lost(self.survey.modes, rng)
            room = max(self._room(4 * self.effort.particles) - len(clusters), 1)
            added = [reach.cluster_at(mode, rng) for mode in lost[:room]]
            heavy = [mode for mode in lost if not reach.is_light(mode)]  # they come first
            if not heavy:
                added += reach.outliers(self.survey, rng)
            has_lost_modes = not all(reach.is_in_a_known_funnel(mode) for mode in heavy)
            return replace(self, clusters=clusters + added, has_lost_modes=has_lost_modes, unseeded_modes=heavy[room:])
        if self.settling_steps == _LAST_PARTING_STEP and (whole := rejoined(mixture, clusters, rng)):
            return replace(self, clusters=whole)
        if self.settling_steps <= _LAST_PARTING_STEP:
            return replace(self, clusters=parted(clusters, self._fewest, self._room(2 * self.effort.particles)))
        return self

    def _fitted_to_history(self, problem: Problem, most: int, is_last: bool) -> "Learning":
        histories = [cluster.with_history() for cluster in self.clusters]
        share = min(most / sum(history.count for history in histories), 1.0)
        recent = [each.take(np.arange(int((1 - share) * each.count), each.count)) for each in histories]
        contests = [self.settling_steps in _SETTLING_CONTEST_STEPS or in_neck for in_neck in self._in_necks]
        return replace(self, clusters=recent)._fitted(problem, _even(recent), contests, is_last)

    def _handed_over(self, problem: Problem, efficiency: float) -> Refinement:
        mixture = self._fitted_to_history(problem, _MOST_FITTED_NUMBERS // problem.dimension, is_last=True).mixture
        assert mixture
        return Refinement(
            self.effort,
            self.budget * (efficiency > _POOR_FIT),
            self.survey.log_scales,
            mixture,
            self._validation_points(),
            self.spent,
            is_steady=self._steady_steps > _STEADY_STEPS and not any(self._in_necks),
            has_lost_modes=bool(self.unseeded_modes) or (self.has_lost_modes and len(self.clusters) > 1),
            unseeded_modes=self.unseeded_modes,
        ).with_next_round()

    def _validation_points(self) -> Draws:
        """Return the first and the last particles at the real target. Tempering tends to underrate the first's mass."""
        shortfall = max(log_total(self.clusters) - log_total(self.arrivals), 0.0)
        arrivals = [replace(cluster, log_mass=cluster.log_mass + shortfall) for cluster in self.arrivals]
        return Draws.averaged(
            [as_draws(clusters, self.survey.log_scales) for clusters in (alive(self.clusters), arrivals)]
        )

    def _room(self, particles: int) -> int:
        return int(np.clip(particles // (2 * self._fewest), 1, _MOST_CLUSTERS))

    def _fitted(
        self, problem: Problem, weights: list[Floats], contests: list[bool], is_last: bool = False
    ) -> "Learning":
        coordinates = coordinates_for(problem, self.clusters)
        clusters = []
        maps: list[TriangularMap] = []
        for cluster, own, holds_contest in zip(self.clusters, weights, contests, strict=True):
            values, log_uniform = coordinates.inverse(ScorePoints(cluster.scores))
            heights = np.nan_to_num(self.power * cluster.logs + log_uniform, neginf=0.0)
            sample = values, own, heights, INDEPENDENT_SHARE * effective_size(own)
            kind = frames.best_frame(cluster.frame, *sample) if holds_contest else cluster.frame
            fit = frames.map_in(kind, *sample)
            maps.append(fit if is_last or cluster.logs.min() == -np.inf else drifted(fit, values, heights))
            clusters.append(replace(cluster, frame=kind))
        masses = masses_of(clusters) + 1e-12
        return replace(self, clusters=clusters, mixture=TransportMixture(coordinates, maps, masses))

    def _moving(self, problem: Problem, weights: list[Floats], particles: int, rng: np.random.Generator) -> "Learning":
        """Resample, giving light clusters more than their share, and plan the moves."""
        assert self.mixture
        roots = np.sqrt(self.mixture.masses)
        counts = (particles * (roots / roots.sum() + 1 / len(roots)) / 2).astype(int)
        clusters = [
            cluster.take(resample(np.log(own)[None], count, rng))
            for cluster, own, count in zip(self.clusters, weights, counts.tolist(), strict=True)
        ]
        coordinates = self.mixture.coordinates
        moves = Moves(
            self.mixture,
            self.power,
            self.survey.log_scales,
            _MOVES,
            coordinates.of_scores(np.hstack([cluster.scores for cluster in clusters])),
            np.concatenate([cluster.logs for cluster in clusters]),
            np.repeat(np.arange(len(clusters)), counts),
            np.array([cluster.step for cluster in clusters]),
            self._jumps(problem, coordinates),
        )
        return replace(self, clusters=clusters, task=moves)

    def _jumps(self, problem: Problem, coordinates: Coordinates) -> Floats:
        """Return the ways between known local modes, so that particles can refill one that tempering has emptied."""
        modes = self.survey.modes
        if len(modes) < 2 or self.power < 1 or self.settling_steps > _LAST_PARTING_STEP:
            return np.empty((problem.dimension, 0))
        searched = Coordinates.unbounded(problem.domain)
        means = coordinates.of(searched.forward(np.array([mode.gaussian.mean for mode in modes]).T)[0])
        return jumps_between(means, modes[0].gaussian.carried(searched, coordinates).deviations)


def least_budget(effort: Effort) -> int:
    return _FEWEST_STEPS * _MOVES * effort.particles


def _even(clusters: list[Cluster]) -> list[Floats]:
    return [np.full(cluster.count, 1 / cluster.count) for cluster in clusters]
