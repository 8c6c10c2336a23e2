"""A tilt of a random walk's increments that lasts until the walk has risen far enough (Siegmund 1976).

Each step of the walk is a sum of one term for each of some vectors. The tilt begins at the first step, at any one step,
or runs back from the last. Each way has cautious parts that end early, in case the event takes less than was thought.
"""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, Ints, log_sum_exp
from integray.methods.numerics.jit import kernel
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.proposal import Drawn, Proposal

FROM_THE_START, FROM_THE_END, FROM_ANY_STEP = range(3)
_HEIGHTS = np.array([0.999, 0.75, 0.5])  # as shares of the event's
_FIRST_SHARES = np.repeat([4, 1, 1], 3) / 18
_LEAST_SHARE = 0.01
_LATE_START = 0.05
_FITTING_STEPS = 20


@dataclass(frozen=True)
class Increment:
    """One vector's term in a step, as a function of its normal score. The tilt is level within each cell."""

    ends: Floats
    """The scores at each cell's two ends, as (cells, 2). The outer cells go on without end."""
    values: Floats
    """The term at those scores."""

    @property
    def tails(self) -> tuple[Floats, Floats]:
        return normal.tails(np.concatenate([[-np.inf], self.ends[1:, 0], [np.inf]]))

    @property
    def masses(self) -> Floats:
        lower, upper = self.tails
        return np.where(self.ends[:, 0] < 0, np.diff(lower), -np.diff(upper))

    def log_generating(self, tilt: float) -> float:
        return float(log_sum_exp(tilt * self.values.mean(axis=1) + np.log(self.masses)))

    def log_ratios(self, tilt: float) -> Floats:
        return tilt * self.values.mean(axis=1) - self.log_generating(tilt)

    def moments(self, tilt: float) -> tuple[float, float]:
        """Return the term's mean and variance under a tilt."""
        masses, values = np.exp(self.log_ratios(tilt)) * self.masses, self.values.mean(axis=1)
        return float(masses @ values), float(masses @ np.square(values - masses @ values))

    def at(self, scores: Floats) -> Floats:
        return np.interp(scores, self.ends.ravel(), self.values.ravel())

    def log_ratios_at(self, scores: Floats, tilt: float) -> Floats:
        return self.log_ratios(tilt)[np.searchsorted(self.ends[1:, 0], scores, "right")]

    def tilted_scores(self, uniforms: Floats, tilt: float) -> Floats:
        """Invert the distribution function, which is linear in each cell, from whichever end keeps its digits."""
        masses = np.exp(self.log_ratios(tilt)) * self.masses
        lower = np.interp(uniforms, np.append(0, np.cumsum(masses)), self.tails[0])
        upper = np.interp(1 - uniforms, np.append(0, np.cumsum(masses[::-1])), self.tails[1][::-1])
        return normal.quantile(lower, upper)


@dataclass(frozen=True)
class WalkTilt(Proposal):
    axes: Ints
    """Those of each vector, as (vectors, steps)."""
    increments: list[Increment]
    tilt: float
    height: float
    shares: Floats
    starts: Floats | None = None
    """The chance that a tilt from any step begins at each. They are equal if None."""

    @classmethod
    def of(cls, axes: Ints, increments: list[Increment], tilt: float, height: float) -> "WalkTilt":
        """A start is as likely as the tilted walk is to rise far enough in the steps that are left."""
        drift, variance = np.sum([own.moments(tilt) for own in increments], axis=0)
        left = np.arange(axes.shape[1], 0, -1)
        starts = normal.tails((left * drift - height) / np.sqrt(left * variance))[0] + _LATE_START
        return cls(axes, increments, tilt, height, _FIRST_SHARES, starts / starts.sum())

    @property
    def _starts(self) -> Floats:
        return np.full(self.axes.shape[1], 1 / self.axes.shape[1]) if self.starts is None else self.starts

    @property
    def is_smooth(self) -> bool:
        return False

    def wanted_shares(self) -> Floats:
        return self.shares

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        levels, ways = np.divmod(np.repeat(np.arange(len(counts)), counts), 3)
        # The leading digits of one number choose the step, and the rest are still uniform.
        first, uniforms = self.axes[0, 0], uniforms.copy()
        starts, rest = np.divmod(
            np.interp(uniforms[first], np.append(0, np.cumsum(self._starts)), np.arange(self.axes.shape[1] + 1)), 1
        )
        uniforms[first] = np.where(ways == FROM_ANY_STEP, rest.clip(2**-53), uniforms[first])
        scores = normal.quantile(uniforms)
        tilted = scores.copy()
        for axes, increment in zip(self.axes, self.increments, strict=True):
            tilted[axes] = increment.tilted_scores(uniforms[axes], self.tilt)
        heights = self.height * _HEIGHTS[levels]
        is_tilted = _tilted_steps(self._rises(tilted), ways, starts.astype(np.int64), heights).T
        scores[self.axes] = np.where(is_tilted, tilted[self.axes], scores[self.axes])
        return Drawn(ScorePoints(scores), -self.log_density(scores, shares))

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return log_sum_exp(self._log_densities(scores) + np.log(shares)[:, None])

    def refitted(self, draws: Draws, log_masses: Floats) -> "WalkTilt":
        """Fit the shares for the least variance (Kleiss and Pittau 1994), which the cautious parts hold down."""
        logs = self._log_densities(draws.scores)
        densities, masses = np.exp(logs - logs.max(axis=0)), normalised(log_masses - logs.max(axis=0))
        shares = self.shares
        for _ in range(_FITTING_STEPS):
            shares = shares * np.sqrt(densities @ (masses / (shares @ densities) ** 2))
            shares /= shares.sum()
        shares = np.maximum(shares, _LEAST_SHARE)
        return replace(self, shares=shares / shares.sum())

    def margins(self, scores: Floats) -> Floats:
        """Return how far above the height the walk gets, in each of the three ways."""
        walk = np.cumsum(np.vstack([np.zeros(scores.shape[1]), self._rises(scores).T]), axis=0)
        since_lowest = walk - np.minimum.accumulate(walk)
        return np.array([walk.max(axis=0), since_lowest[-1], since_lowest.max(axis=0)]) - self.height

    def _rises(self, scores: Floats) -> Floats:
        """Return each step, as (points, steps)."""
        terms = [own.at(scores[axes]) for axes, own in zip(self.axes, self.increments, strict=True)]
        return np.ascontiguousarray(np.sum(terms, axis=0).T)

    def _log_densities(self, scores: Floats) -> Floats:
        logs = [
            own.log_ratios_at(scores[axes], self.tilt) for axes, own in zip(self.axes, self.increments, strict=True)
        ]
        rises, log_ratios = self._rises(scores), np.ascontiguousarray(np.sum(logs, axis=0).T)
        return np.vstack([_log_densities(rises, log_ratios, self._starts, height) for height in self.height * _HEIGHTS])


@kernel
def _tilted_steps(rises: Floats, ways: Ints, starts: Ints, heights: Floats) -> Bools:
    count, steps = rises.shape
    is_tilted = np.zeros((count, steps), np.bool_)
    for point in range(count):
        way = ways[point]
        step = steps - 1 if way == FROM_THE_END else starts[point] if way == FROM_ANY_STEP else 0
        risen = 0.0
        while 0 <= step < steps and risen < heights[point]:
            is_tilted[point, step] = True
            risen += rises[point, step]
            step += -1 if way == FROM_THE_END else 1
    return is_tilted


@kernel
def _log_densities(rises: Floats, log_ratios: Floats, starts: Floats, height: float) -> Floats:
    count, steps = rises.shape
    logs = np.empty((3, count))
    from_each = np.empty(steps)
    for point in range(count):
        for start in range(steps + 1):
            step, stride = (start, 1) if start < steps else (steps - 1, -1)
            risen = log = 0.0
            while 0 <= step < steps and risen < height:
                risen += rises[point, step]
                log += log_ratios[point, step]
                step += stride
            if start < steps:
                from_each[start] = log
            else:
                logs[FROM_THE_END, point] = log
        top = from_each.max()
        logs[FROM_THE_START, point] = from_each[0]
        logs[FROM_ANY_STEP, point] = top + np.log((np.exp(from_each - top) * starts).sum())
    return logs
