"""Product maps, along the job's own axes or along axes turned to the direction that matters most."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.product_map import ProductMap, TurnedAxes, leading_direction

_MOST_STRETCHED_DIMENSIONS = 4
_ALONG_AN_AXIS = 0.999


class Product(Candidate):
    name = "product map"

    def applies(self, explored: Explored) -> bool:
        return explored.survey.can_cluster

    def promise(self, explored: Explored) -> float:
        return 0.6 + 0.35 * explored.survey.is_broad

    def fit(self, explored: Explored) -> ProductMap | TurnedAxes:
        return _fitted(explored)


class Stretched(Product):
    """For singular edges and corners."""

    name = "stretched product map"

    def applies(self, explored: Explored) -> bool:
        is_small = explored.problem.dimension <= _MOST_STRETCHED_DIMENSIONS
        return is_small and explored.target.is_smooth and super().applies(explored)

    def fit(self, explored: Explored) -> ProductMap:
        return replace(_fitted(explored), stretch=1 + explored.tuning.stretch / explored.problem.dimension**0.7)


class Turned(Product):
    """For a kink across one direction, as in an option's payoff."""

    name = "turned axes"

    def applies(self, explored: Explored) -> bool:
        return not explored.survey.rounds and _direction(explored) is not None

    def fit(self, explored: Explored) -> TurnedAxes:
        direction = _direction(explored)
        assert direction is not None
        return TurnedAxes(direction)


class TurnedProduct(Product):
    """For one mode that lies far out in one direction."""

    name = "turned product map"

    def applies(self, explored: Explored) -> bool:
        return explored.survey.rounds > 0 and _direction(explored) is not None and len(explored.groups) == 1

    def fit(self, explored: Explored) -> ProductMap:
        return _fitted(explored, _direction(explored))


def _fitted(explored: Explored, direction: Floats | None = None) -> ProductMap:
    survey = explored.survey
    if survey.is_final:
        return ProductMap.fitted(survey.pool.scores, survey.weights, direction)
    points = explored.clustering.points
    return ProductMap.fitted(points.values, points.weights, direction)


def _direction(explored: Explored) -> Floats | None:
    """Return the direction that matters most, unless it is an axis already."""
    survey = explored.survey
    if not survey.can_cluster:
        return None
    direction = leading_direction(survey.pool, survey.weights)
    if not explored.target.is_smooth and len(survey.modes) == 1:
        design_point = survey.modes[0].top
        direction = design_point / np.linalg.norm(design_point)
    if direction is None or abs(direction).max() >= _ALONG_AN_AXIS:
        return None
    return direction
