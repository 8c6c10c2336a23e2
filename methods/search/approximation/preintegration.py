"""Preintegration: integrating across a kink or a jump, along the direction of the normal scores that matters most.

Write the scores as z = y + t v. On the line through a point, find the t at which the formula changes branch, and
interpolate f by a polynomial p(y, ·) on each side. Its integral P(y) against the normal density is exact and, unlike f,
smooth in y. With a polynomial H(y) fitted to it, and q the density that t is drawn from,

    estimate = ∫ H + mean of [ P(y) − H(y) + (f(z) − p(y, t)) φ(t)/q(t) ].

The last term makes it unbiased whatever the roots and the polynomials are. The numbers of root-finding steps and of
nodes are the least that leave P(y) − H(y) as the main error.

Sources: Griewank, Kuo, Leövey and Sloan (2018); Liu and Owen (2023).
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.points import Points
from integray.methods.problem import Problem
from integray.methods.proposals.control import Surrogate
from integray.methods.proposals.rotated import Rotated
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.approximation.validation import in_units
from integray.methods.search.queries import MARGINS, SWITCHES, VALUES, Query, Search, run_search
from integray.methods.surrogates.hermite import Hermite

REACH = 6.0
"""How far from its usual place a root is looked for."""
_LONGEST_STEP = 2.0
_NARROW = 0.02  # between roots that are nearer than this, f is taken to be constant


def switch_values(problem: Problem, scores: Floats) -> Search[Floats]:
    """Return the numbers whose zeros are the integrand's kinks and jumps. An event has one, which is its score."""
    reading = MARGINS if problem.event else SWITCHES
    (values,) = yield [Query(Coordinates.scores(len(scores)), scores, reading)]
    if problem.event:
        return problem.event.score(values)[None]
    return values


@dataclass(frozen=True)
class Lines:
    """How to integrate along the line through any point."""

    direction: Floats
    switches: Ints
    roots: Floats
    """The usual root of each switch."""
    slopes: Floats
    steps: int
    sizes: Ints
    """The number of nodes on each stretch between the roots. There are none where f is 0."""
    exponent: Floats

    @property
    def calls(self) -> int:
        return self.steps * len(self.switches) + int(self.sizes.sum())

    def integrals(self, problem: Problem, scores: Floats) -> Search[tuple[Floats, Floats]]:
        """Return P on the lines through these points, and p at the points, both as (rows, n)."""
        own = self.direction @ scores
        roots = yield from self.roots_through(problem, scores)
        ends = np.full((1, len(own)), np.inf)
        edges = np.vstack([-ends, np.sort(roots, axis=0), ends])
        integrals = np.zeros((len(self.exponent), len(own)))
        values = np.zeros_like(integrals)
        for low, high, size in zip(edges[:-1], edges[1:], self.sizes.tolist(), strict=True):
            if size:
                interval = normal.Interval.between(low, high)
                nodes = np.array([interval.quantile(level) for level in _levels(size)])
                heights = yield from self.values_at(scores, nodes)
                coefficients = _divided_differences(nodes, heights, high - low < _NARROW)
                integrals += (coefficients * _moments(nodes, low, high, interval.mass)).sum(axis=1)
                products = np.cumprod(np.vstack([(low <= own) & (own < high), own - nodes[:-1]]), axis=0)
                values += (coefficients * products).sum(axis=1)
        return integrals, values

    def values_at(self, scores: Floats, places: Floats) -> Search[Floats]:
        """Return f, as (rows, places, n), at these values of t on the line through each point."""
        coordinates = Coordinates.scores(len(scores))
        found = yield [Query(coordinates, self._moved(scores, place), VALUES) for place in places]
        return np.stack([in_units(answer, self.exponent) for answer in found], axis=1)

    def roots_through(self, problem: Problem, scores: Floats) -> Search[Floats]:
        """Return the root of each switch on each line, by inverse interpolation through the last three tries."""
        roots = []
        for switch, usual, slope in zip(self.switches, self.roots, self.slopes, strict=True):
            places = [np.full(scores.shape[1], usual)]
            heights = []
            for _ in range(self.steps):
                heights.append((yield from switch_values(problem, self._moved(scores, places[-1])))[switch])
                step = _root_step(places[-3:], heights[-3:], slope).clip(-_LONGEST_STEP, _LONGEST_STEP)
                places.append(np.clip(places[-1] + step, usual - REACH, usual + REACH))
            roots.append(places[-1])
        return np.array(roots)

    def _moved(self, scores: Floats, places: Floats) -> Floats:
        moved = np.outer(self.direction, places - self.direction @ scores)
        moved += scores
        return moved


@dataclass(frozen=True)
class Preintegrated(Surrogate):
    """g = p(y, t) + (H(y) − P(y)) q(t)/φ(t), whose integral is that of H."""

    lines: Lines
    outer: Hermite
    proposal: Rotated

    @property
    def calls(self) -> int:
        return self.lines.calls

    @property
    def diagnostics(self) -> dict[str, Any]:
        return self.outer.diagnostics | {"evaluations_a_line": self.calls + 1}

    def integral(self) -> Floats:
        return self.outer.integral()

    def at(self, problem: Problem, points: Points) -> Floats:
        return run_search(problem, self.at_scores(problem, points.scores()))

    def at_scores(self, problem: Problem, scores: Floats) -> Search[Floats]:
        integrals, values = yield from self.lines.integrals(problem, scores)
        log_density = self.proposal.log_density_along(self.lines.direction @ scores)
        return values + (self.outer.at_scores(scores) - integrals) * np.exp(log_density)


@functools.cache
def _levels(size: int) -> Floats:
    """Return the quantiles at which the nodes lie. On the whole line they would be Gauss's."""
    return special.ndtr(hermite_e.hermegauss(size)[0])


@np.errstate(all="ignore")
def _root_step(places: list[Floats], heights: list[Floats], slope: float) -> Floats:
    """Return the way from the last try to the next. A rule that fails, as at a root, gives way to a simpler one."""
    step = np.nan_to_num(-heights[-1] / slope)
    if len(places) == 1:
        return step
    run = (places[-1] - places[-2]) / (heights[-1] - heights[-2])
    step = np.where(np.isfinite(run) & (run * slope > 0), -heights[-1] * run, step)
    if len(places) == 2:
        return step
    bend = (run - (places[-2] - places[-3]) / (heights[-2] - heights[-3])) / (heights[-1] - heights[-3])
    correction = bend * heights[-1] * heights[-2]
    return step + np.where(abs(correction) < abs(step) / 2, correction, 0.0)


@np.errstate(all="ignore")
def _divided_differences(nodes: Floats, heights: Floats, is_narrow: Bools) -> Floats:
    coefficients = heights.copy()
    for order in range(1, len(nodes)):
        coefficients[:, order:] = np.diff(coefficients[:, order - 1 :], axis=1) / (nodes[order:] - nodes[:-order])
    coefficients[:, 1:, is_narrow] = 0
    return np.nan_to_num(coefficients, posinf=0, neginf=0)


def _moments(nodes: Floats, low: Floats, high: Floats, mass: Floats) -> Floats:
    """Return the integrals of Newton's basis 1, (t − t₀), (t − t₀)(t − t₁), ... against φ from low to high."""
    centre = nodes[len(nodes) // 2]
    ends = np.clip([low, high], -normal.FARTHEST_SCORE, normal.FARTHEST_SCORE)
    boundary = np.exp(-ends * ends / 2 - normal.LOG_ROOT_TWO_PI)
    powers = [mass]  # of t − centre, by parts
    for power in range(len(nodes) - 1):
        powers.append(boundary[0] - boundary[1] - centre * powers[-1] + power * powers[power - 1])
        boundary = boundary * (ends - centre)
    mixed = np.array(powers)
    moments = [mass]
    for node in nodes[:-1]:
        mixed = mixed[1:] + (centre - node) * mixed[:-1]
        moments.append(mixed[0])
    return np.array(moments)
