"""A tensor train as a control variate, for integrands that are smooth apart from edges across the axes."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.product_map import ProductMap
from integray.methods.proposals.proposal import Proposal
from integray.methods.search.approximation.cross import Cross
from integray.methods.search.queries import Search
from integray.methods.surrogates.tensor_train import TensorTrain

_MOST_DIMENSIONS = 32
_MOST_ROWS = 8
_MOST_RANK = 40
_LEAST_BUDGET = 200
_TRIAL_POINTS = 1024
_POOR_EFFICIENCY = 0.1
_CLEARLY_BETTER = 3
_FEW_DIMENSIONS = 12  # up to here a mixture's uniform points may meet a hidden peak, so it is always kept


class Train(Candidate):
    name = "tensor train"

    def applies(self, explored: Explored) -> bool:
        problem = explored.problem
        if problem.event or problem.domain.has_discrete:
            return False
        rows = len(explored.survey.log_scales) + len(problem.expectations) - problem.steering_expectations
        is_small = problem.dimension <= _MOST_DIMENSIONS and rows <= _MOST_ROWS
        return is_small and explored.takes_surrogates and explored.objective.left >= _LEAST_BUDGET

    def promise(self, explored: Explored) -> float:
        return 1.0

    def fit(self, explored: Explored) -> Search[Estimator | None]:
        validation = yield from explored.validation()
        fit = yield from Cross(explored.problem, validation, explored.objective, explored.rng, _MOST_RANK).search()
        if fit is None:
            return None
        base = explored.defensive_proposal(fit.far_scores)
        train = fit.control.surrogate
        assert isinstance(train, TensorTrain)
        return Estimator(_covering(explored.problem, train, base), fit.control)


def _covering(problem: Problem, train: TensorTrain, defensive: Proposal) -> Proposal:
    """The residual must be sampled where the mass is. In many skewed dimensions no mixture of normals gets there."""
    if problem.dimension <= _FEW_DIMENSIONS:
        return defensive
    efficiency = _efficiency(problem, train, defensive)
    if efficiency > _POOR_EFFICIENCY:
        return defensive
    levels = (np.arange(_TRIAL_POINTS) + 0.5) / _TRIAL_POINTS
    product = ProductMap.fitted(train.marginal_scores(levels), np.full(_TRIAL_POINTS, 1 / _TRIAL_POINTS))
    widened = replace(product, stretch=1 + 0.5 / np.sqrt(problem.dimension))
    if _efficiency(problem, train, widened) > _CLEARLY_BETTER * efficiency:
        return widened
    return defensive


def _efficiency(problem: Problem, train: TensorTrain, proposal: Proposal) -> float:
    """Return the effective share of a proposal's points under the train, which costs no evaluation."""
    sampler = ImportanceSampler.in_powers_of_two(proposal, _TRIAL_POINTS, fewest_sets=1)
    drawn = sampler.draw(problem.dimension, 0, sampler.size, seed=0)[0]
    log_weights = np.log(abs(train.at(problem, drawn.points)[0])) + drawn.log_weight
    return effective_size(normalised(np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf))) / sampler.size
