"""A density traced along lines through a mode: a product of factors with any number of wells, or an ellipse."""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.estimator import Estimator, Reach
from integray.methods.proposals.fits.frames import GIVEN
from integray.methods.proposals.fits.shapes import traced_shape
from integray.methods.proposals.gaussian import GRID, RADIAL_KNOTS, Gaussian, normal_log_radii
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.proposal import Proposal
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.spline import Spline
from integray.methods.proposals.transforms.triangular import Frame, TriangularMap
from integray.methods.proposals.transport import TransportMixture
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search, together
from integray.methods.search.symmetries import common_axes, exact_peak, hessian_cost, is_a_product, is_an_ellipse
from integray.methods.search.tracing import ROUNDS, Trace, trace

_TEST_POINTS = 8
_FEWEST_POINTS = 24  # of a round along a line
_MOST_POINTS = 256
_MOST_NEWTON_STEPS = 5
_FARTHEST_LOG_RADIUS = 100.0


@dataclass(frozen=True)
class TracedProduct(TransportMixture):
    untraced: float

    @property
    def rounding(self) -> float:
        return super().rounding + self.untraced


class Traced(Candidate):
    name = "traced"

    def applies(self, explored: Explored) -> bool:
        survey = explored.survey
        if self.name in survey.fits:
            return False
        if not (explored.target.is_smooth and survey.modes) or survey.is_broad or len(survey.log_scales) > 1:
            return False
        is_worth_a_test = explored.target.effort.expects_tempering or len(survey.modes) > explored.tuning.many_modes
        return is_worth_a_test and _points_a_round(explored) >= _FEWEST_POINTS

    def promise(self, explored: Explored) -> float:
        return 1.0

    def fit(self, explored: Explored) -> Search[Estimator | None]:
        proposal = yield from self._traced(explored)
        return Estimator(proposal, reach=Reach.EVERY_MODE) if proposal else None

    def _traced(self, explored: Explored) -> Search[Proposal | None]:
        count = _points_a_round(explored)
        objective = explored.objective.share(explored.objective.left // 2)
        peak = max(explored.survey.modes, key=lambda mode: mode.log_height).gaussian
        axes = np.diag(peak.deviations)
        if (yield from is_a_product(objective, peak.mean, axes, _test_points(explored, objective.coordinates))):
            return (yield from _product(objective, peak.mean, axes, count))
        with objective.in_coordinates(Coordinates.values(explored.problem.domain)) as in_values:
            return (yield from _askew(explored, in_values, peak, count))


def _askew(explored: Explored, objective: Objective, rough: Gaussian, count: int) -> Search[Proposal | None]:
    """A model that mixes its variables mixes their values, which are the objective's coordinates."""
    dimension = explored.problem.dimension
    reserve = hessian_cost(dimension) + ROUNDS * count * dimension + _TEST_POINTS * (dimension + 5)
    for_the_top = objective.share(min(_MOST_NEWTON_STEPS * hessian_cost(dimension), max(objective.left - reserve, 0)))
    peak = yield from exact_peak(for_the_top, rough.carried(explored.target.coordinates, objective.coordinates))
    if peak is None:
        return None
    points = _test_points(explored, objective.coordinates)
    axes = yield from common_axes(objective, peak, explored.rng)
    if (yield from is_a_product(objective, peak.mean, axes, points)):
        return (yield from _product(objective, peak.mean, axes, count))
    if (yield from is_an_ellipse(objective, peak.mean, axes, points)):
        return (yield from _ellipse(objective, peak.mean, axes, count))
    return None


def _points_a_round(explored: Explored) -> int:
    """The lines may take half of this candidate's half of the budget."""
    return min(explored.objective.left // (4 * ROUNDS * explored.problem.dimension), _MOST_POINTS)


def _test_points(explored: Explored, coordinates: Coordinates) -> Floats:
    """Return draws from the known modes, heavy and light."""
    modes = explored.survey.modes
    chosen = np.linspace(0, len(modes) - 1, _TEST_POINTS).astype(int)
    noise = explored.rng.standard_normal((_TEST_POINTS, explored.problem.dimension, 1))
    draws = np.hstack([modes[index].gaussian.place(own) for index, own in zip(chosen, noise, strict=True)])
    if not explored.survey.rounds:  # other modes have yet to be looked for, so the form must also hold far from these
        draws[:, -2:] = explored.target.coordinates.of_scores(noise[-2:, :, 0].T)
    return coordinates.of(explored.target.coordinates.forward(draws)[0])


def _product(objective: Objective, centre: Floats, axes: Floats, count: int) -> Search[TracedProduct | None]:
    def along(axis: Floats) -> Search[Trace | None]:
        return trace(lambda places: objective.log_density(centre[:, None] + axis[:, None] * places), count)

    traces = yield from together(map(along, axes.T))
    factors = [factor for factor in traces if factor]
    if len(factors) < len(traces):
        return None
    frame = Frame(centre, axes, np.linalg.inv(axes).astype(float), float(np.linalg.slogdet(axes)[1]), GIVEN)
    maps = [TriangularMap.of_independent(frame, [traced_shape(factor.places, factor.logs) for factor in factors])]
    return TracedProduct(objective.coordinates, maps, np.ones(1), sum(factor.untraced for factor in factors))


def _ellipse(objective: Objective, centre: Floats, axes: Floats, count: int) -> Search[GaussianMixture | None]:
    def of_log_radius(logs: Floats) -> Search[Floats]:
        near = np.clip(logs, -_FARTHEST_LOG_RADIUS, _FARTHEST_LOG_RADIUS)
        heights = yield from objective.log_density(centre[:, None] + axes[:, :1] * np.exp(near))
        return np.where(near == logs, heights + len(centre) * logs, -np.inf)

    if not (profile := (yield from trace(of_log_radius, count))):
        return None
    log_radii = traced_shape(profile.places, profile.logs).solved(GRID[None, RADIAL_KNOTS])[0]
    radial = Spline.through(normal_log_radii(len(centre))[RADIAL_KNOTS], log_radii)
    gaussian = replace(Gaussian.of_root(centre, axes), radial=radial)
    # Its inflated component reaches the corners of a box, which one line may have left too soon to see.
    return GaussianMixture(objective.coordinates, [gaussian], np.ones(1), refines=True)
