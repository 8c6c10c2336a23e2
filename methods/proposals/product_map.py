"""A smooth product map: each normal score goes through a spline of its own, perhaps before the axes are turned.

It is exact for an integrand that is a product over the axes. Turned, it puts the direction that
matters most on the first axis, where the point sets are best, and suits a function of one projection.
"""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised, tempered_weights
from integray.methods.graph.points import PointNodes
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem.source import Recorded
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.marginals import corrected_scores, row_groups
from integray.methods.proposals.gaussian import GRID
from integray.methods.proposals.proposal import Drawn, TransformedNormal
from integray.methods.proposals.transforms.spline import Spline
from integray.methods.proposals.transforms.transform import Chain, Reflection, Stretch

_KNOTS = np.linspace(-6, 6, 97)
_DEFENSIVE_SHARE = 0.003  # of the mass stays where the nominal distribution puts it, shared out over the axes
_POWERS = (2.0, 1.0, 0.5, 0.25, 0.12)
_LEAST_TURN = 0.002  # the squared sine of an angle that is worth a fresh fit


@dataclass(frozen=True)
class ProductMap(TransformedNormal):
    spline: Spline
    direction: Floats | None = None
    stretch: float = 1.0
    """Above 1 the weights vanish at the cube's faces, which tames singularities there and speeds up convergence."""

    @classmethod
    def fitted(cls, scores: Floats, weights: Floats, direction: Floats | None = None) -> "ProductMap":
        """Return a first guess, from weighted points of any origin."""
        scores = Reflection(direction).apply(scores)
        mean = (scores @ weights)[:, None]
        deviation = np.sqrt((scores - mean) ** 2 @ weights + effective_size(weights) ** -2.0)[:, None]
        # Starting from the nominal distribution keeps its tails, which are the right ones for a bounded integrand.
        within_reach = (deviation > 0.25) & (abs(mean) + deviation < 3)
        spline = Spline.through(_KNOTS, np.where(within_reach, _KNOTS, mean + deviation * (_KNOTS + _KNOTS**3 / 30)))
        has_far_to_go = not np.all(deviation > 0.8)
        for _ in range(1 + has_far_to_go):
            spline = _corrected(spline, corrected_scores(spline.solved(scores)[0], weights, None, has_cliffs=True))
        return cls(spline, direction)

    @property
    def transform(self) -> Chain:
        return Chain([Stretch(self.stretch), self.spline, Reflection(self.direction)])

    def refitted(self, draws: Draws, log_masses: Floats) -> "ProductMap":
        if turned := self._turned_further(draws, normalised(log_masses)):
            return turned
        inputs, log_jacobian = replace(self, stretch=1.0).transform.inverse(draws.scores)
        log_model = normal.log_density(inputs) - normal.log_density(draws.scores) - log_jacobian + draws.log_volumes
        live = int((log_masses > -np.inf).sum())
        # Squared ratios minimise the variance. Lower powers aim at the same map if the integrand is a product,
        # and are not at the mercy of a few points.
        powers = _POWERS if live > draws.count / 2 else _POWERS[:2]
        for power in powers:
            target = tempered_weights(log_masses - log_model, log_model, power)
            if effective_size(target) > min(live / 20, 50 + 10 * len(inputs)):
                break
        corrected = corrected_scores(inputs, target, normalised(log_model), power, has_cliffs=live < draws.count)
        return replace(self, spline=_corrected(self.spline, corrected))

    def _turned_further(self, draws: Draws, weights: Floats) -> "ProductMap | None":
        """Return a fresh fit, if the leading direction has moved by more than its noise."""
        if self.direction is None:
            return None
        direction = leading_direction(draws, weights)
        noise = len(draws.scores) / effective_size(weights) / np.sum((draws.scores @ weights) ** 2)
        if direction is None or 1 - (direction @ self.direction) ** 2 <= max(2 * noise, _LEAST_TURN):
            return None
        return ProductMap.fitted(draws.scores, weights, direction)


@dataclass(frozen=True)
class TurnedAxes(TransformedNormal):
    """The nominal distribution with its axes turned, which smooths a kink across one direction without weights."""

    direction: Floats

    @property
    def transform(self) -> Reflection:
        return Reflection(self.direction)

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        return Drawn(ScorePoints(self.transform.apply(normal.quantile(uniforms))), 0.0)

    def record(self, points: PointNodes, part: int, shares: Floats) -> Recorded:
        return Recorded(PointNodes.of_scores(self.transform.record(points.scores)[0]))

    def refitted(self, draws: Draws, log_masses: Floats) -> "TurnedAxes | None":
        direction = leading_direction(draws, normalised(log_masses))
        if direction is None:
            return None
        return TurnedAxes(direction)


def leading_direction(draws: Draws, weights: Floats) -> Floats | None:
    """Return the direction of the mean gradient of the integrand, or of its size if that is longer (Stein's lemma)."""
    gradients = [draws.scores @ weights, draws.scores @ (weights * draws.signs[0])]
    gradient = max(gradients, key=lambda vector: float(vector @ vector))
    if not gradient.any():
        return None
    return gradient / np.linalg.norm(gradient)


def _corrected(spline: Spline, corrected: Floats) -> Spline:
    """Return the spline of the corrected marginals, each mixed with a little of the nominal distribution."""
    rows = len(corrected)
    images = spline.at(np.tile(GRID, (rows, 1)))[0]
    knots = [_defended_knots(images[group], corrected[group], _DEFENSIVE_SHARE / rows) for group in row_groups(rows)]
    return Spline.through(_KNOTS, np.vstack(knots))


def _defended_knots(images: Floats, corrected: Floats, share: float) -> Floats:
    places = np.sort(np.concatenate([images, np.tile(GRID[::4], (len(images), 1))], axis=1), axis=1)
    learned = np.array([np.interp(*row, -12, 12) for row in zip(places, images, corrected, strict=True)])
    lower, upper = (1 - share) * np.array(normal.tails(learned)) + share * np.array(normal.tails(places))
    mixed = np.maximum.accumulate(normal.quantile(lower, upper), axis=1)
    return np.array([np.interp(_KNOTS, *row) for row in zip(mixed, places, strict=True)])
