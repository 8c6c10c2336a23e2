"""The family of targets that suits a problem."""

from integray.methods.problem import Problem
from integray.methods.search.effort import Effort
from integray.methods.search.levels import Levels
from integray.methods.search.powers import Powers
from integray.methods.search.target import Target


def target_of(problem: Problem, effort: Effort) -> Target:
    if problem.event:
        return Levels(problem, effort)
    return Powers(problem, effort)
