"""Normal scores turned to the directions that matter, with a polynomial along them as a control variate."""

import numpy as np

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.rotated import Rotated
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.transform import Rotation
from integray.methods.search.approximation import active_subspace
from integray.methods.search.approximation.line_design import LineDesign
from integray.methods.search.approximation.validation import Scaled
from integray.methods.search.queries import Search

_MOST_DIMENSIONS = 1024
_CONCLUSIVE = 1e-3
_LEAST_GRADIENTS = 16
_LEADING_AXES = 4
_CONCENTRATED = 0.7  # the share of the squared gradients that the leading axes must hold
_EXPLAINED = 0.3  # a polynomial that leaves more of the standard deviation only adds its own tails


class _OfDistributions(Candidate):
    def applies(self, explored: Explored) -> bool:
        problem = explored.problem
        are_scores = all(each.is_distribution and not each.is_discrete for each in problem.domain.variables.values())
        return are_scores and 1 < problem.dimension <= _MOST_DIMENSIONS and explored.takes_surrogates

    def promise(self, explored: Explored) -> float:
        return 1.0

    def is_conclusive(self, explored: Explored, estimator: Estimator) -> bool:
        return estimator.control is not None and estimator.control.error < _CONCLUSIVE


class Preintegration(_OfDistributions):
    """For an option's payoff, or a failure region with one smooth boundary."""

    name = "preintegration"

    def applies(self, explored: Explored) -> bool:
        problem = explored.problem
        if not super().applies(explored) or explored.objective.left < LineDesign.least_budget(problem.dimension):
            return False
        if problem.event:
            return len(explored.survey.modes) <= 1
        return problem.parts.switches is not None

    def fit(self, explored: Explored) -> Search[Estimator | None]:
        validation = yield from explored.validation()
        return (yield from LineDesign(explored.problem, validation, explored.objective, explored.rng).search())


class PrincipalAxes(_OfDistributions):
    """For a function of a path, or of any few combinations of many inputs."""

    name = "principal axes"

    def applies(self, explored: Explored) -> bool:
        has_room = explored.objective.left >= 4 * _LEAST_GRADIENTS * (explored.problem.dimension + 1)
        return super().applies(explored) and has_room and explored.target.is_smooth and explored.survey.is_broad

    def fit(self, explored: Explored) -> Search[Estimator | None]:
        problem = explored.problem
        validation = yield from explored.validation()
        integrand = Scaled(explored.objective, validation.exponent)

        def values(scores: Floats) -> Search[Floats]:
            return integrand.at(Coordinates.scores(problem.dimension), scores)

        count = active_subspace.gradient_count(problem.dimension, integrand.left // 2)
        scores = explored.rng.normal(size=(problem.dimension, count))
        slopes = yield from active_subspace.integrand_gradients(explored.objective, validation.exponent, scores)
        axes, shares = active_subspace.principal_axes(slopes)
        if shares[:_LEADING_AXES].sum() < _CONCENTRATED:
            return None
        rotated = Rotated(Rotation.onto(axes))
        polynomial = yield from active_subspace.fitted_polynomial(
            values, rotated.rotation, 0, integrand.left // 2, explored.rng
        )
        residuals = validation.values - polynomial.at_scores(validation.draws.scores)
        if validation.error(residuals) > _EXPLAINED * validation.error(
            validation.values - polynomial.integral()[:, None]
        ):
            return Estimator(rotated)
        bias = problem.domain.rounding(np.ones(problem.dimension, bool))
        return Estimator(rotated, validation.control(problem, polynomial, residuals, bias))
