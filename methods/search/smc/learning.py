"""Learning transport maps by tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).

The particles start from the job's own distribution, and owe nothing to any other search. Each step

1. raises the power β of the target |f|^β as far as the weights allow, or as far as it must to end within the budget;
2. parts a swarm of particles in two if a gap has opened in it;
3. fits a map to each swarm, resamples it, and moves it in the map's inputs, so that each improves the other.

At β = 1 the modes that tempering lost get swarms of their own, and the steps go on until the maps fit well.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.methods.domain.elliptical import MultivariateNormal
from integray.methods.estimation.importance_weights import effective_size, normalised, tempered_weights, tempering_power
from integray.methods.method import Batch, Stage
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits import frames
from integray.methods.proposals.fits.drift import drifted
from integray.methods.proposals.transforms.coordinates import LOG_HALF_LINE, SCORE, SEGMENT, Coordinates
from integray.methods.proposals.transforms.triangular import TriangularMap
from integray.methods.proposals.transport import TransportMixture
from integray.methods.search.effort import Effort
from integray.methods.search.findings import Findings
from integray.methods.search.images import leaps_between
from integray.methods.search.modes import Mode
from integray.methods.search.smc.gaps import across_a_gap
from integray.methods.search.smc.moves import Moved, Moves, evaluate
from integray.methods.search.smc.particles import resample
from integray.methods.search.smc.refinement import Refinement

_MOVES = 4
_KEPT_SHARE = 0.5  # of the effective sample size, from one power to the next
_INDEPENDENT_SHARE = 0.6  # what a particle is worth to a fit, since its neighbours share its ancestors
_TEMPERING_SHARE = 0.6  # of the allowance
_WANTED_ACCEPTANCE = 0.35
_CONTEST_STEPS = (4, 12, 40)
_SETTLING_CONTEST_STEPS = (1, 4, 9, 16)
_FEWEST_SETTLING_STEPS = 3
_USUAL_SETTLING_STEPS = 10
_MOST_SETTLING_STEPS = 30
_FAIR_FIT = 0.3  # effective points over points
_LAST_PARTING_STEP = 4
_FEWEST_STEPS = 16
_UNLIKE = 5.0  # standard errors
_POOR_FIT = 0.05
_TESTING_POINTS = 2048
_MOST_SWARMS = 32
_NEGLIGIBLE = 13.0  # in log mass, against the heaviest
_OUT_OF_REACH = 2.5  # in log weight, against the mean
_MOST_REJOINED = 16
_TOLERABLE_LOSS = 0.1  # in the mean log density
_STRAYS = 0.03
_EDGE_CLEARANCE = 0.2  # deviations
_MOST_FITTED_NUMBERS = 2**20
_NORMAL = ("norm", "lognorm")


@dataclass(frozen=True)
class Swarm:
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

    def take(self, which: Ints) -> "Swarm":
        return replace(self, scores=self.scores[:, which], logs=self.logs[which])

    def without_burn_in(self) -> "Swarm":
        """Forget the earlier particles up to the last whose mean height was clearly not the present one."""
        noise = self.logs.std() / np.sqrt(self.count)
        unlike = [not abs(logs.mean() - self.logs.mean()) < _UNLIKE * noise for _, logs in self.earlier]
        return replace(self, earlier=self.earlier[max(np.flatnonzero(unlike), default=-1) + 1 :])

    def with_history(self) -> "Swarm":
        """Return its particles together with the earlier ones."""
        scores, logs = zip(*self.earlier, (self.scores, self.logs), strict=True)
        return replace(self, scores=np.hstack(scores), logs=np.concatenate(logs))


@dataclass(frozen=True)
class FirstDraws:
    size: int
    log_scales: Floats

    def stage(self, problem: Problem) -> Stage:
        return Stage.of(problem, self.size, weight=0.0)

    def sample(self, problem: Problem, batch: Batch) -> list[Swarm]:
        scores = batch.rng.standard_normal((problem.dimension, batch.stop - batch.start))
        coordinates = Coordinates.scores(problem.dimension)
        return [Swarm(scores, evaluate(problem, coordinates, scores, self.log_scales)[0])]


@dataclass(frozen=True)
class Learning:
    effort: Effort
    allowance: int
    findings: Findings
    task: FirstDraws | Moves | None
    """What the next stage does; None at the end."""
    swarms: list[Swarm] = field(default_factory=list)
    mixture: TransportMixture | None = None
    power: float = 0.0
    steps: int = 0
    settling_steps: int = 0
    spent: int = 0
    lost_modes: list[Mode] = field(default_factory=list)
    """Those that the search had found and tempering had not."""
    unseeded_modes: list[Mode] = field(default_factory=list)
    """Those of them for which there was no room."""

    @classmethod
    def begun(cls, effort: Effort, allowance: int, findings: Findings) -> "Learning":
        return cls(effort, allowance, findings, FirstDraws(effort.particles, findings.log_scales))

    def stage(self, problem: Problem) -> Stage:
        assert self.task
        return self.task.stage(problem)

    def sample(self, problem: Problem, batch: Batch) -> Any:
        assert self.task
        return self.task.sample(problem, batch)

    def updated(self, problem: Problem, tally: Any, rng: np.random.Generator) -> "Learning | Refinement":
        assert self.task
        done = replace(self, task=None, spent=self.spent + self.task.size, steps=self.steps + 1)
        if isinstance(self.task, FirstDraws):
            return done._started(tally, rng)._tempered(problem, rng)
        moved = Moved.joined(tally)
        done = replace(done, swarms=done._after(self.task, moved))
        if self.power < 1:
            return done._tempered(problem, rng)
        return done._settled(problem, self.task, moved, rng)

    def _started(self, parts: list[Swarm], rng: np.random.Generator) -> "Learning":
        """Where the integrand is 0 at nearly all the first draws, start from the points that exploration kept."""
        swarm = Swarm(np.hstack([part.scores for part in parts]), np.concatenate([part.logs for part in parts]))
        findings = self.findings
        if np.count_nonzero(swarm.logs > -np.inf) >= self._fewest or findings.step is None:
            return replace(self, swarms=[swarm])
        which = resample(np.log(findings.capped_weights(self.effort))[None], swarm.count, rng)
        pool = findings.pool.take(which)
        logs = pool.log_masses(findings.log_scales) - pool.log_volumes
        return replace(self, swarms=[Swarm(pool.scores, logs)], power=min(float(findings.step.position[0]), 0.5))

    @property
    def _fewest(self) -> int:
        """The fewest particles to which a map is fitted."""
        return min(4 * self.effort.dimension + 24, self.effort.particles // 4)

    def _after(self, moves: Moves, moved: Moved) -> list[Swarm]:
        scores = moves.mixture.coordinates.forward(moved.values)[0].scores()
        swarms = []
        for label, swarm in enumerate(self.swarms):
            own = moves.labels == label
            step = swarm.step * np.exp(2 * (moved.acceptance[own].mean() - _WANTED_ACCEPTANCE))
            swarms.append(replace(swarm, scores=scores[:, own], logs=moved.logs[own], step=min(float(step), 2.0)))
        return swarms

    def _tempered(self, problem: Problem, rng: np.random.Generator) -> "Learning":
        swarms = self._parted(_alive(self.swarms), self.effort.particles)
        if not swarms:
            return self
        logs = np.concatenate([swarm.logs for swarm in swarms])
        shares = np.concatenate([swarm.logs - swarm.logs.mean() for swarm in swarms]) if len(swarms) > 1 else logs
        rise = _bearable_rise(shares, 1 - self.power)
        steps_left = (_TEMPERING_SHARE * self.allowance - self.spent) // (_MOVES * self.effort.particles)
        power = max(self.power + rise, self.power ** (1 - 1 / max(steps_left, 1)))
        power = 1.0 if power > 0.999 else float(power)
        weighed = []
        weights = []
        for swarm in swarms:
            growth = float(log_sum_exp((power - self.power) * swarm.logs)) - np.log(swarm.count)
            weighed.append(replace(swarm, log_mass=swarm.log_mass + growth))
            # When the budget forces the pace, the weights go part of the way and the moves do the rest.
            weights.append(tempered_weights(swarm.logs, 0.0, _bearable_rise(swarm.logs, power - self.power, 0.6)))
        heaviest = max(weighed, key=lambda swarm: swarm.log_mass)
        kept = [
            index
            for index, swarm in enumerate(weighed)
            if swarm.log_mass > heaviest.log_mass - _NEGLIGIBLE or swarm.logs.mean() > heaviest.logs.mean()
        ]
        raised = replace(self, power=power, swarms=[weighed[index] for index in kept])
        weights = [weights[index] for index in kept]
        fitted = raised._fitted(problem, weights, self.steps in _CONTEST_STEPS)
        return fitted._moving(problem, weights, self.effort.particles, rng)

    def _settled(
        self, problem: Problem, moves: Moves, moved: Moved, rng: np.random.Generator
    ) -> "Learning | Refinement":
        swarms, efficiency = _weighed(self.swarms, moves, moved)
        count = self.settling_steps + 1
        if count > 2:
            swarms = _needed(moves.mixture, swarms)
        swarms = [swarm.without_burn_in() for swarm in _alive(swarms)]
        if not swarms:
            return self
        particles = self.effort.particles * 2
        if count == 2:
            self = replace(self, lost_modes=self._lost_modes(problem, moves.mixture, swarms, rng))
            room = max(self._room(4 * self.effort.particles) - len(swarms), 1)
            seeded = [self._seeded(problem, mode, rng) for mode in self.lost_modes[:room]]
            swarms += seeded or self._strays(moves.mixture, swarms, rng)
            self = replace(self, unseeded_modes=self.lost_modes[room:])
        elif count < _LAST_PARTING_STEP:
            swarms = self._parted(swarms, particles)
        elif count == _LAST_PARTING_STEP:
            swarms = _rejoined(moves.mixture, swarms, rng) or self._parted(swarms, particles)
        wanted = _FEWEST_SETTLING_STEPS if efficiency > _FAIR_FIT else _USUAL_SETTLING_STEPS
        steady_steps = normalised(np.array([swarm.log_mass for swarm in swarms])) @ [len(s.earlier) + 1 for s in swarms]
        is_settled = (steady_steps >= wanted and count > _LAST_PARTING_STEP) or count >= _MOST_SETTLING_STEPS
        is_last = is_settled or self.spent + _MOVES * particles > self.allowance
        most = _MOST_FITTED_NUMBERS // self.effort.dimension if is_last else particles
        histories = [swarm.with_history() for swarm in swarms]
        share = min(most / sum(history.count for history in histories), 1.0)
        recent = [each.take(np.arange(int((1 - share) * each.count), each.count)) for each in histories]
        even = [np.full(swarm.count, 1 / swarm.count) for swarm in recent]
        fitted = replace(self, swarms=recent, settling_steps=count)._fitted(
            problem, even, count in _SETTLING_CONTEST_STEPS, is_last
        )
        if is_last:
            assert fitted.mixture
            log_scales = self.findings.log_scales
            tested = _as_draws(_alive(swarms), log_scales)
            allowance = self.allowance if efficiency > _POOR_FIT else 0
            is_steady = bool(steady_steps > _FEWEST_SETTLING_STEPS - 1.5)
            refinement = Refinement(
                self.effort,
                allowance,
                log_scales,
                fitted.mixture,
                tested,
                self.spent,
                is_steady,
                bool(self.lost_modes) and len(swarms) > 1,
                self.unseeded_modes,
            )
            return refinement.with_next_round()
        swarms = [
            replace(swarm, frame=fit.frame, earlier=[*swarm.earlier, (swarm.scores, swarm.logs)])
            if swarm.logs.min() > -np.inf
            else swarm
            for swarm, fit in zip(swarms, fitted.swarms, strict=True)
        ]
        even = [np.full(swarm.count, 1 / swarm.count) for swarm in swarms]
        return replace(fitted, swarms=swarms)._moving(problem, even, particles, rng)

    def _room(self, particles: int) -> int:
        return int(np.clip(particles // (2 * self._fewest), 1, _MOST_SWARMS))

    def _parted(self, swarms: list[Swarm], particles: int) -> list[Swarm]:
        waiting = sorted(swarms, key=lambda swarm: -swarm.log_mass)
        whole: list[Swarm] = []
        while waiting:
            swarm = waiting.pop(0)
            has_room = len(whole) + len(waiting) + 2 <= self._room(particles)
            _, firsts, copies = np.unique(swarm.scores.sum(axis=0), return_index=True, return_inverse=True)
            beyond = across_a_gap(swarm.scores[:, firsts], self._fewest) if has_room else None
            if beyond is None:
                whole.append(swarm)
                continue
            for side in (beyond[copies], ~beyond[copies]):
                log_mass = swarm.log_mass + float(np.log(side.mean()))
                waiting.append(replace(swarm.take(np.flatnonzero(side)), log_mass=log_mass, earlier=[]))
        return whole

    def _lost_modes(
        self, problem: Problem, mixture: TransportMixture, swarms: list[Swarm], rng: np.random.Generator
    ) -> list[Mode]:
        """Return the known modes that matter and that the maps do not reach."""
        total = float(log_sum_exp(np.array([swarm.log_mass for swarm in swarms])))
        searched = Coordinates.unbounded(problem.domain)
        lost = []
        for mode in self.findings.modes:
            if mode.log_mass < total - _NEGLIGIBLE:
                continue
            draws = mode.gaussian.place(rng.standard_normal((problem.dimension, 4 * self._fewest)))
            points, log_uniform = searched.forward(draws)
            log_heights = mode.log_mass + mode.gaussian.log_density(draws) - log_uniform
            log_weights = log_heights - mixture.log_density(points.scores(), mixture.wanted_shares()) - total
            if np.median(log_weights) > _OUT_OF_REACH:
                lost.append(mode)
        return lost

    def _strays(self, mixture: TransportMixture, swarms: list[Swarm], rng: np.random.Generator) -> list[Swarm]:
        """Return a swarm of the points that exploration drew far beyond the maps' reach, if they have mass."""
        pool = self.findings.pool
        log_masses = pool.log_masses(self.findings.log_scales)
        logs = log_masses - pool.log_volumes
        total = float(log_sum_exp(np.array([swarm.log_mass for swarm in swarms])))
        log_weights = logs - mixture.log_density(pool.scores, mixture.wanted_shares()) - total
        strays = np.flatnonzero(log_weights > 3 * _OUT_OF_REACH)
        if len(strays) < self.effort.dimension + 2:
            return []
        log_mass = float(log_sum_exp(log_masses[strays]))
        if log_mass < total - _NEGLIGIBLE / 2:
            return []
        weights = tempered_weights(log_masses[strays], 0.0, _bearable_rise(log_masses[strays], 1.0))
        which = strays[resample(np.log(weights)[None], 4 * self._fewest, rng)]
        return [Swarm(pool.scores[:, which], logs[which], log_mass)]

    def _seeded(self, problem: Problem, mode: Mode, rng: np.random.Generator) -> Swarm:
        """Return a swarm at a mode. Its particles count as 0 until they are evaluated, so any first move is taken."""
        draws = mode.gaussian.place(rng.standard_normal((problem.dimension, 4 * self._fewest)))
        points = Coordinates.unbounded(problem.domain).forward(draws)[0]
        return Swarm(points.scores(), np.full(points.count, -np.inf), mode.log_mass, step=2.0)

    def _fitted(
        self, problem: Problem, weights: list[Floats], holds_contest: bool, is_last: bool = False
    ) -> "Learning":
        coordinates = _coordinates(problem, self.swarms)
        swarms = []
        maps: list[TriangularMap] = []
        for swarm, own in zip(self.swarms, weights, strict=True):
            values, log_uniform = coordinates.inverse(ScorePoints(swarm.scores))
            heights = np.nan_to_num(self.power * swarm.logs + log_uniform, neginf=0.0)
            sample = values, own, heights, _INDEPENDENT_SHARE * effective_size(own)
            kind = frames.best_frame(swarm.frame, *sample) if holds_contest else swarm.frame
            fit = frames.map_in(kind, *sample)
            maps.append(fit if is_last or swarm.logs.min() == -np.inf else drifted(fit, values, heights))
            swarms.append(replace(swarm, frame=kind))
        masses = normalised(np.array([swarm.log_mass for swarm in swarms])) + 1e-12
        return replace(self, swarms=swarms, mixture=TransportMixture(coordinates, maps, masses))

    def _moving(self, problem: Problem, weights: list[Floats], particles: int, rng: np.random.Generator) -> "Learning":
        """Resample, giving light swarms more than their share, and plan the moves."""
        assert self.mixture
        roots = np.sqrt(self.mixture.masses)
        counts = (particles * (roots / roots.sum() + 1 / len(roots)) / 2).astype(int)
        swarms = [
            swarm.take(resample(np.log(own)[None], count, rng))
            for swarm, own, count in zip(self.swarms, weights, counts.tolist(), strict=True)
        ]
        coordinates = self.mixture.coordinates
        moves = Moves(
            self.mixture,
            self.power,
            self.findings.log_scales,
            _MOVES,
            coordinates.of_scores(np.hstack([swarm.scores for swarm in swarms])),
            np.concatenate([swarm.logs for swarm in swarms]),
            np.repeat(np.arange(len(swarms)), counts),
            np.array([swarm.step for swarm in swarms]),
            self._leaps(problem, coordinates),
        )
        return replace(self, swarms=swarms, task=moves)

    def _leaps(self, problem: Problem, coordinates: Coordinates) -> Floats:
        """Return the ways between known wells, so that the particles can refill one that tempering has emptied."""
        modes = self.findings.modes
        if len(modes) < 2 or self.power < 1 or self.settling_steps > _LAST_PARTING_STEP:
            return np.empty((problem.dimension, 0))
        searched = Coordinates.unbounded(problem.domain)
        means = coordinates.of(searched.forward(np.array([mode.gaussian.mean for mode in modes]).T)[0])
        return leaps_between(means, modes[0].gaussian.carried(searched, coordinates).deviations)


def least_allowance(effort: Effort) -> int:
    return _FEWEST_STEPS * _MOVES * effort.particles


def _alive(swarms: list[Swarm]) -> list[Swarm]:
    living = [swarm.take(np.flatnonzero(swarm.logs > -np.inf)) for swarm in swarms]
    return [swarm for swarm in living if swarm.count > 2]


def _needed(mixture: TransportMixture, swarms: list[Swarm]) -> list[Swarm]:
    """Return the swarms without those that have no mass to speak of, or that have joined the heaviest."""
    label = int(np.argmax([swarm.log_mass for swarm in swarms]))
    heaviest = swarms[label]
    needed = []
    for swarm in swarms:
        if swarm is not heaviest:
            values, log_uniform = mixture.coordinates.inverse(ScorePoints(swarm.scores))
            log_weights = swarm.logs + log_uniform - mixture.maps[label].log_density(values) - heaviest.log_mass
            if swarm.log_mass < heaviest.log_mass - _NEGLIGIBLE or np.mean(log_weights > _OUT_OF_REACH) < _STRAYS:
                continue
        needed.append(swarm)
    return needed


def _rejoined(mixture: TransportMixture, swarms: list[Swarm], rng: np.random.Generator) -> list[Swarm]:
    """Return the swarms as one, if one map serves each of them about as well: the arms of a ridge may have parted."""
    if not 1 < len(swarms) <= _MOST_REJOINED:
        return []
    log_shares = np.concatenate([np.full(swarm.count, swarm.log_mass - np.log(swarm.count)) for swarm in swarms])
    scores = np.hstack([swarm.scores for swarm in swarms])
    logs = np.concatenate([swarm.logs for swarm in swarms])
    values, log_uniform = mixture.coordinates.inverse(ScorePoints(scores))
    order = rng.permutation(len(logs))
    weights = normalised(log_shares[order])
    sample = values[:, order], weights, (logs + log_uniform)[order], _INDEPENDENT_SHARE * effective_size(weights)
    kind = frames.best_frame(frames.GIVEN, *sample)
    joint = frames.map_in(kind, *sample).log_density(values) - log_uniform
    losses = mixture.log_density(scores, np.r_[mixture.masses, 1e-12]) - joint
    worst = max(np.median(own) for own in np.split(losses, np.cumsum([swarm.count for swarm in swarms])[:-1]))
    if losses[order] @ weights > _TOLERABLE_LOSS or worst > _OUT_OF_REACH:
        return []
    whole = Swarm(scores, logs, float(log_sum_exp(log_shares)), kind)
    return [whole.take(resample(log_shares[None], len(logs), rng))]


def _as_draws(swarms: list[Swarm], log_scales: Floats) -> Draws:
    """Return some particles of each swarm, standing for its mass."""
    parts = []
    for swarm in swarms:
        few = swarm.take(np.arange(0, swarm.count, -(-swarm.count * len(swarms) // _TESTING_POINTS)))
        logs = np.full((len(log_scales), few.count), -np.inf)
        logs[0] = few.logs + log_scales[0] * (len(log_scales) > 1)  # several rows are blended in units of their scales
        log_intensity = few.logs + np.log(few.count) - swarm.log_mass
        nothing = np.empty((0, few.count))
        parts.append(Draws(few.scores, logs, np.ones_like(logs), nothing, log_intensity, np.zeros(few.count)))
    return Draws.joined(parts)


def _bearable_rise(logs: Floats, highest: float, leniency: float = 1.0) -> float:
    return tempering_power(logs, 0.0, leniency * _KEPT_SHARE * len(logs), highest, resolution=1.05)


def _weighed(swarms: list[Swarm], moves: Moves, moved: Moved) -> tuple[list[Swarm], float]:
    """Return the swarms with the masses that their fresh draws show, and the effective share of those draws."""
    weighed = []
    efficiencies = []
    for label, swarm in enumerate(swarms):
        fresh = moved.fresh_log_weights[:, moves.labels == label]
        fresh = np.append(fresh[fresh < np.inf], -1e300)
        log_mass = log_sum_exp(fresh) - np.log(len(fresh)) + np.log(moves.mixture.masses[label])
        weighed.append(replace(swarm, log_mass=float(log_mass)))
        efficiencies.append(effective_size(normalised(fresh)) / len(fresh))
    return weighed, float(normalised(np.array([swarm.log_mass for swarm in weighed])) @ efficiencies)


def _coordinates(problem: Problem, swarms: list[Swarm]) -> Coordinates:
    """Use a bounded variable's own value, in which models are simplest, unless the particles come near its ends."""
    kinds = Coordinates.unbounded(problem.domain).kinds
    is_clear = Coordinates.values(problem.domain).kinds == SEGMENT
    for swarm in swarms:
        lower, upper = ScorePoints(swarm.scores).tails()
        is_near = np.minimum(lower, upper) < _EDGE_CLEARANCE * lower.std(axis=1, keepdims=True)
        is_clear &= is_near.mean(axis=1) < 0.003
    for name, variable in problem.domain.variables.items():
        rows = problem.domain.rows[name]
        if not isinstance(variable, MultivariateNormal) and getattr(variable, "name", None) not in _NORMAL:
            kinds[rows] = np.where(kinds[rows] == SCORE, LOG_HALF_LINE, kinds[rows])
    return Coordinates(np.where(is_clear, SEGMENT, kinds))
