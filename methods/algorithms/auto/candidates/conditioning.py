"""Conditioning on linear bounds, for the probability of a box, an orthant or a union of half-spaces under normals."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.proposals.estimator import Estimator, Reach
from integray.methods.proposals.polytope import Conditioned
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.planes import find_planes
from integray.methods.search.queries import BOUNDS, MARGINS, Search

_MOST_DIMENSIONS = 512
_MOST_ALTERNATIVES = 64
_MOST_NUMBERS = 2**20
_POINTS_A_PART = 16
_FLAT = 1e-12
_LEAST_LOG_MASS = -600.0  # the normal's tails are worked out only as far as doubles hold them


class Conditioning(Candidate):
    name = "conditioning"

    def applies(self, explored: Explored) -> bool:
        problem = explored.problem
        variables = problem.domain.variables.values()
        if problem.dimension > _MOST_DIMENSIONS or any(
            each.is_discrete or not each.is_distribution for each in variables
        ):
            return False
        # Controls and differences are not 0 outside the bounds.
        if problem.job.controls or (problem.differentiator and problem.differentiator.differenced):
            return False
        if not problem.formula:
            return problem.event is not None
        bounds = problem.parts.bounds
        if bounds is None or not bounds.is_union:
            return bounds is not None
        # Each alternative has axes of its own, and needs points in every set of a pilot.
        affordable = min(_MOST_NUMBERS // problem.dimension**2, explored.target.effort.pilot_size // _POINTS_A_PART)
        return bounds.margins.row_count <= min(_MOST_ALTERNATIVES, affordable)

    def promise(self, explored: Explored) -> float:
        return 1.0

    def fit(self, explored: Explored) -> Search[Estimator | None]:
        bounds = explored.problem.parts.bounds
        scores = Coordinates.scores(explored.problem.dimension)
        with explored.objective.in_coordinates(scores) as objective:
            planes = yield from find_planes(objective, BOUNDS if bounds else MARGINS, explored.rng)
        if planes is None:
            return None
        proposal = Conditioned.within(planes.normals, planes.offsets, bool(bounds and bounds.is_union), planes.error)
        if max(part.log_mass for part in proposal.parts) < _LEAST_LOG_MASS:
            return None
        if max(part.sharpness for part in proposal.parts) > explored.target.effort.pilot_size / _POINTS_A_PART:
            return None
        # It never draws outside the planes, so one point with mass there rules it out.
        pool = explored.survey.pool
        with_mass = pool.scores[:, (pool.logs > -np.inf).any(axis=0)]
        if np.any(proposal.log_density(with_mass, proposal.wanted_shares()) == -np.inf):
            return None
        logs = pool.logs[pool.logs > -np.inf]
        is_level = explored.problem.event is not None or bool(len(pool.logs) == 1 < logs.size and np.ptp(logs) < _FLAT)
        # The planes were found through the variables' quantiles, and share their error.
        error = proposal.bound_error + explored.problem.domain.rounding(np.ones(explored.problem.dimension, bool))
        job = explored.problem.job
        is_flat = is_level and not (explored.problem.expectations or job.histograms)
        reach = Reach.SUPPORT if is_flat else Reach.SURVEYED
        return Estimator(replace(proposal, bound_error=error, is_flat=is_flat), reach=reach)

    def is_conclusive(self, explored: Explored, estimator: Estimator) -> bool:
        """With more bounds than dimensions the weights have kinks, and others may do better."""
        proposal = estimator.proposal
        assert isinstance(proposal, Conditioned)
        return proposal.is_flat and all(len(part.rows) == part.rank for part in proposal.parts)
