"""A tensor train that is fitted for its variances, and so tested on points of the job's own distribution."""

from dataclasses import dataclass

import numpy as np

from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.approximation.cross import Cross
from integray.methods.search.approximation.validation import Validation, in_units, logs_of, units_of
from integray.methods.search.objective import Objective
from integray.methods.search.queries import VALUES, Search
from integray.methods.surrogates.tensor_train import TensorTrain
from integray.methods.surrogates.train_anova import TrainAnova

_TEST_SHARE = 1 / 16  # of the budget
_MOST_TEST_POINTS = 1024
_MOST_ROWS = 8
_MOST_RANK = 12
_MOST_FAR_SHARE = 1e-3


@dataclass(frozen=True)
class FittedTrain:
    anova: TrainAnova
    exponent: float
    """Of the power of 2 that is its unit."""
    misfit: float
    """The share of the variance that it leaves, at points that it has not seen."""


@dataclass(frozen=True)
class UniformTrain:
    budget: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[FittedTrain | None]:
        objective = Objective(problem, Coordinates.scores(problem.dimension), self.budget)
        count = min(int(_TEST_SHARE * self.budget), _MOST_TEST_POINTS)
        scores = rng.standard_normal((problem.dimension, count))
        answer = yield from objective.read(scores, VALUES)
        exponent = units_of(logs_of(answer), -np.log(answer.shape[1]))
        values = in_units(answer, exponent)
        if len(values) > _MOST_ROWS or not np.ptp(values[0]):
            return None
        seen = count * 3 // 4
        draws = Draws.stand_ins(scores[:, :seen], np.zeros(seen), np.full(seen, -np.log(seen)), np.zeros(1))
        fit = yield from Cross(
            problem, Validation(draws, values[:, :seen], exponent), objective, rng, _MOST_RANK
        ).search()
        if fit is None:
            return None
        train = fit.control.surrogate
        assert isinstance(train, TensorTrain)
        anova = TrainAnova(train)
        if not anova.far_share < _MOST_FAR_SHARE:  # the variance may not exist, which samples will show
            return None
        misses = values[0, seen:] - train.at(problem, objective.coordinates.forward(scores[:, seen:])[0])[0]
        return FittedTrain(anova, float(exponent[0]), float(np.mean(misses**2) / np.var(values[0])))
