"""The integrand's graph with the parameters as inputs, and the velocities that hold its steps still."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from integray.methods.graph import GraphError, Node, walk
from integray.methods.graph.derivatives import gradient
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import concatenate
from integray.methods.graph.loops import substituted
from integray.methods.graph.points import PointNodes
from integray.methods.graph.reductions import reduce
from integray.methods.graph.steps import kinks_under, steps_of
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.problem.integrand import FormulaIntegrand
from integray.methods.problem.ledger import Counts

_SCORES, _MIX = "<scores>", "<mix>"
_GRADIENT_COST = 3
_SPREAD = 1.5  # of the points at which a velocity is fitted and tested
_EXACT = 1e-8


class Lifted:
    def __init__(self, problem: Problem, result: Node) -> None:
        self._problem = problem
        self._result = result
        self._graph = graph = problem.domain.names.graph
        self._variables = [graph.input(name, shape) for name, shape in problem.domain.names.variables.items()]
        self._parameters = {name: graph.input(name, problem.parameters[name].shape) for name in problem.job.derivatives}
        self.gradients = functools.cache(self._gradients)

    @classmethod
    def of(cls, problem: Problem) -> "Lifted | None":
        if not isinstance(problem.integrand, FormulaIntegrand):
            return None
        result = problem.integrand.lifted(problem.job, problem.domain, problem.job.derivatives)
        return None if result is None else cls(problem, result)

    def reads(self, name: str) -> bool:
        return self._parameters[name] in walk([self._result])

    @property
    def has_steps(self) -> bool:
        return bool(steps_of(self._result, self._variables))

    def moves_a_step(self, name: str) -> bool:
        return bool(steps_of(self._result, self._variables, [self._parameters[name]]))

    def rows(self, formula: Formula, variables: Mapping[str, Floats], scores: Floats | None, count: int) -> Floats:
        """Evaluate one of its formulas, at the job's own values of the parameters."""
        given = {name: variables[name] for name in formula.inputs if name in variables}
        for name in self._parameters:
            value = self._problem.parameters[name]
            given[name] = np.repeat(value[..., None], count, axis=-1)
        if scores is not None:
            given[_SCORES] = scores
        assert self._problem.engine
        return self._problem.engine.rows(formula, given, count, is_constantly_used=True)

    def velocities(self, name: str, budget: int, rng: np.random.Generator) -> Floats | None:
        """Return an a and a b for each entry, as (entries, 2, dimension), or None if none hold the steps still.

        It is enough that a step's argument stays as it is, or the ratio of a comparison's two sides.
        """
        steps = steps_of(self._result, self._variables)
        kinks = kinks_under(steps)
        count = 4 * self._problem.dimension + 32  # twice the unknowns, so that a fit is also a test
        if kinks is None or 2 * _GRADIENT_COST * count > budget or self.gradients((name,), True) is None:
            return None
        forms: list[Callable[[Node, Node], Node]] = [lambda a, b: a - b, lambda a, b: a / b]
        for form in forms:
            with self._graph.unlimited():
                held = [own for step in steps for own in _arguments(step, form)] + kinks
                mixed = reduce("sum", concatenate(held) * self._graph.input(_MIX, (sum(own.size for own in held),)))
            formula = self._differentiated(mixed, (name,), by_scores=True)
            if formula and (found := self._fitted(formula, count, rng)) is not None:
                return found
        return None

    def _gradients(self, names: tuple[str, ...], by_scores: bool) -> Formula | None:
        """Return the derivatives by these parameters and perhaps then by the scores, or None if a rule is missing."""
        return self._differentiated(self._result, names, by_scores)

    def _differentiated(self, result: Node, names: Sequence[str], by_scores: bool) -> Formula | None:
        domain = self._problem.domain
        wanted = [self._parameters[name] for name in names]
        if by_scores and any(own.is_discrete or not own.is_distribution for own in domain.variables.values()):
            return None
        try:
            with self._graph.unlimited():
                if by_scores:
                    wanted.append(self._graph.input(_SCORES, (domain.dimension,)))
                    (result,) = substituted([result], domain.record(PointNodes.of_scores(wanted[-1])).values)
                return Formula(gradient(result, wanted))
        except GraphError:
            return None

    @np.errstate(all="ignore")
    def _fitted(self, formula: Formula, count: int, rng: np.random.Generator) -> Floats | None:
        """Solve ∂g/∂θ + ∇g·(a + b z) = 0, where g is a fresh random mix of the arguments at each point."""
        dimension = self._problem.dimension
        scores = rng.normal(0, _SPREAD, (dimension, count))
        mixes = {_MIX: rng.standard_normal((formula.inputs[_MIX].size, count))} if _MIX in formula.inputs else {}
        self._problem.charge(Counts(_GRADIENT_COST * count))
        rows = self.rows(formula, mixes, scores, count)
        slopes, normals = np.split(rows / np.linalg.norm(rows[-dimension:], axis=0), [-dimension])
        if not np.isfinite([slopes.sum(), normals.sum()]).all():
            return None
        design = np.vstack([normals, normals * scores]).T
        solution = np.linalg.lstsq(design, -slopes.T)[0]
        if (abs(design @ solution + slopes.T).max(axis=0) > _EXACT * abs(slopes).max(axis=1)).any():
            return None
        return solution.T.reshape(-1, 2, dimension)


def _arguments(step: Node, form: Callable[[Node, Node], Node]) -> Sequence[Node]:
    is_comparison = step.op.name.startswith(("less", "greater"))
    return [form(*step.inputs)] if is_comparison else step.inputs
