"""The default method: the route that a job takes. Most go to the driver, with the usual recipe."""

from integray.api_schemas.options.auto import AutoOptions
from integray.api_schemas.options.basic import SobolOptions
from integray.methods.algorithms.auto.aiming import Aimed
from integray.methods.algorithms.auto.driver import Auto
from integray.methods.algorithms.auto.large import Large, suits_annealing
from integray.methods.algorithms.auto.noisy import Noisy, is_noisy
from integray.methods.algorithms.auto.quick import Quick, suits_the_cheapest_tier
from integray.methods.algorithms.auto.recipe import AUTO
from integray.methods.algorithms.auto.sides import sides_of
from integray.methods.algorithms.auto.small_budget import SmallBudget, suits_a_surrogate
from integray.methods.algorithms.sobol import Sobol
from integray.methods.method import AnyMethod
from integray.methods.problem import Problem


def build(problem: Problem, options: AutoOptions) -> AnyMethod:
    if sides_of(problem.job, problem.dimension):
        usual = Auto(problem, options)
        return Aimed(usual, usual.untrained, int(usual.tuning.counted_sets))
    if problem.job.distribution:
        # A proposal fitted to |f| would starve the small values, which a distribution needs as much as the large.
        return Sobol(problem, SobolOptions())
    if problem.job.histograms:  # the others measure only the whole
        return Auto(problem, options)
    if suits_a_surrogate(problem, AUTO.tuning):
        return SmallBudget(Auto(problem, options))
    if is_noisy(problem):
        return Noisy(Auto(problem, options))
    usual = Auto(problem, options)
    quickest = Quick(usual) if suits_the_cheapest_tier(problem) else usual
    return Large(quickest) if suits_annealing(problem) else quickest


METHOD = build
