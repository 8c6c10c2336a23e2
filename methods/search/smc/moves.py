"""Metropolis moves made in the inputs of a transport map, where a curved target looks like a standard normal.

Each move keeps the mixture q of the maps, so it is accepted with the chance min(1, w(y) / w(x)), where w is the target
over q (Parno and Marzouk 2018; Karamanis et al. 2022). A particle stays with its own map, so a light mode keeps
its particles.
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.method import Batch, Stage
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.problem import Problem
from integray.methods.proposals.draws import blend, steering_logs
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transport import TransportMixture
from integray.methods.search.smc.chains import QUARTER_TURN, Chains, Measured

_FRESH_SHARE = 0.2
_JUMP_SHARE = 0.15
_STEP_FACTORS = np.array([0.3, 1.0, 1.0, 2.0])
_NUMBERS_IN_CACHE = 2**15
_AMPLE_BATCH = 64
_BATCHES_FOR_ONE = 4


def evaluate(problem: Problem, coordinates: Coordinates, values: Floats, log_scales: Floats) -> Floats:
    """Return two rows: the logarithm of |integrand on the cube|, and the log density of uniform points."""
    table = np.empty((2, values.shape[1]))
    size = min(problem.block_size, max(_NUMBERS_IN_CACHE // len(values), 256))
    for start in range(0, values.shape[1], size):
        own = slice(start, start + size)
        points, table[1, own] = coordinates.forward(values[:, own])
        table[0, own] = blend(steering_logs(problem, problem.evaluate(points, probe=True)), log_scales)
    table[0, ~(table.sum(axis=0) > -np.inf)] = -np.inf
    return table


@dataclass(frozen=True)
class Moved:
    """Some particles after their moves."""

    values: Floats
    logs: Floats
    acceptance: Floats
    """The share of each particle's local moves that were accepted."""
    fresh_log_weights: Floats
    """The target over the mixture at each move's proposal, as (moves, n); NaN unless that was a fresh draw."""

    @classmethod
    def joined(cls, parts: list["Moved"]) -> "Moved":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in fields))


@dataclass(frozen=True)
class Moves:
    """A stage that moves every particle several times, under the target |f|^power on the cube."""

    mixture: TransportMixture
    power: float
    log_scales: Floats
    count: int
    values: Floats
    logs: Floats
    """The logarithm of |integrand on the cube| at each particle."""
    labels: Ints
    steps: Floats
    """For each map, from 0 to 1."""
    jumps: Floats
    """Columns to add to a particle or take from it, which lead from one well to another."""

    @property
    def size(self) -> int:
        return self.count * len(self.labels)

    def stage(self, problem: Problem) -> Stage:
        particles = len(self.labels)
        # A call of a map costs as much as hundreds of points do, so only a slow function gets small batches.
        size = problem.integrand.smallest_batch // self.count
        if size < _AMPLE_BATCH:
            size //= _BATCHES_FOR_ONE
        return Stage(particles, int(np.clip(size, 1, particles)), weight=0.0)

    def sample(self, problem: Problem, batch: Batch) -> list[Moved]:
        own, rng = slice(batch.start, batch.stop), batch.rng
        labels, count = self.labels[own], batch.stop - batch.start
        jumped = np.zeros(count, bool)

        def measured(values: Floats, logs: Floats, log_uniform: Floats) -> Measured:
            inputs, log_mixture = self._read(values, labels)
            return Measured(inputs, self.power * logs + log_uniform - log_mixture, notes=np.vstack([logs, values]))

        def measure(inputs: Floats) -> Measured:
            values = self._placed(inputs, labels)
            if jumped.any():
                jumps = self.jumps[:, rng.integers(self.jumps.shape[1], size=jumped.sum())]
                values[:, jumped] = _values(chains.now)[:, jumped] + jumps * rng.choice([-1.0, 1.0], jumped.sum())
            return measured(values, *evaluate(problem, self.mixture.coordinates, values, self.log_scales))

        start = self.values[:, own]
        chains = Chains(measure, measured(start, self.logs[own], self.mixture.coordinates.forward(start)[1]))
        accepted, tried = np.zeros((2, count))
        fresh_log_weights = np.empty((self.count, count))
        for move in range(self.count):
            kinds = rng.random(count)
            is_fresh, jumped = kinds < _FRESH_SHARE, (kinds > 1 - _JUMP_SHARE) & bool(self.jumps.size)
            angles = _angles(len(start), np.where(is_fresh, np.inf, self.steps[labels]), rng)
            proposed, log_odds = chains.proposed(1.0, angles, 1, rng)
            if jumped.any():  # a jump keeps volume, not the map's density
                log_odds[jumped] += self._own_log_density(_values(proposed)[:, jumped], labels[jumped])
                log_odds[jumped] -= self._own_log_density(_values(chains.now)[:, jumped], labels[jumped])
            is_local = ~(is_fresh | jumped)
            accepted += chains.offer(1.0, proposed, log_odds, rng) & is_local
            tried += is_local
            fresh_log_weights[move] = np.where(is_fresh, proposed.log_ratios, np.nan)
        assert chains.now.notes is not None
        return [Moved(_values(chains.now), chains.now.notes[0], accepted / np.maximum(tried, 1), fresh_log_weights)]

    def _placed(self, inputs: Floats, labels: Ints) -> Floats:
        values = np.empty_like(inputs)
        for label in np.unique(labels).tolist():
            values[:, labels == label] = self.mixture.maps[label].forward(inputs[:, labels == label])[0]
        return np.nan_to_num(values)

    def _read(self, values: Floats, labels: Ints) -> tuple[Floats, Floats]:
        """Return the inputs of each point under its own map, and the log density of the mixture."""
        inputs = np.empty_like(values)
        table = np.empty((len(self.mixture.maps), len(labels)))
        for label, transport in enumerate(self.mixture.maps):
            read, log_jacobian = transport.inverse(values)
            np.copyto(inputs, read, where=labels == label)
            table[label] = normal.log_density(read) - log_jacobian
        table[np.isnan(table)] = -np.inf  # a map fitted at the limit of the doubles must not spoil the others
        return inputs, log_sum_exp(table + np.log(self.mixture.masses)[:, None])

    def _own_log_density(self, values: Floats, labels: Ints) -> Floats:
        logs = np.empty(len(labels))
        for label in np.unique(labels).tolist():
            logs[labels == label] = self.mixture.maps[label].log_density(values[:, labels == label])
        return logs


def _values(measured: Measured) -> Floats:
    assert measured.notes is not None
    return measured.notes[1:]


def _angles(dimension: int, steps: Floats, rng: np.random.Generator) -> Floats:
    """Return the angle of each input of each particle: all turn by a step, or a few are drawn afresh."""
    count = len(steps)
    steps = np.minimum(steps * _STEP_FACTORS[rng.integers(len(_STEP_FACTORS), size=count)], 1.0)
    redraws = (rng.random(count) < 0.5) & (steps**2 * dimension > 0.5)
    return np.where(redraws, QUARTER_TURN * (rng.random((dimension, count)) < steps**2), np.arcsin(steps))
