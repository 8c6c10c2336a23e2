"""The derivatives' rows at some points, by rules that were fixed beforehand."""

import functools
from typing import Any

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.derivatives.lifted import Lifted
from integray.methods.derivatives.rules import GRADIENT_CALLS, OFFSETS, WEIGHTS, Rule
from integray.methods.domain import Domain, Placement
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import Points
from integray.methods.numerics.scaled import Values
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts
from integray.methods.problem.nonfinite import describe_point

_ONLY_THE_OUTPUTS: dict[str, Any] = {
    "derivatives": [],
    "expectations": {},
    "controls": [],
    "histograms": {},
    "tolerance": None,
}


def neighbour(problem: Problem, rule: Rule, steps: float) -> Problem:
    return problem.varied(rule.moved(problem, steps), **_ONLY_THE_OUTPUTS)


def neighbouring_domain(problem: Problem, rule: Rule, steps: float) -> Domain:
    job, names = problem.job, problem.domain.names
    parameters = problem.parameters | rule.moved(problem, steps)
    return Domain(job.variables, parameters, names.limits, names.attached, job.correlation)


def evaluate_for(problem: Problem, other: Problem, points: Points, log_weight: Floats | float, probe: bool) -> Values:
    """Evaluate a varied problem, and count that against the job's own."""
    try:
        return other.evaluate(points, log_weight, probe=probe)
    finally:
        problem.charge(other.take_ledger().counts)


class DerivativeRows:
    def __init__(self, problem: Problem, rules: list[Rule]) -> None:
        self._problem = problem
        self._rules = rules
        self._exact = [rule for rule in rules if rule.kind == "exact"]
        self.error_rows = sum(rule.error_rows for rule in rules)
        self.differenced = [index for index, rule in enumerate(rules, -len(rules)) if rule.kind == "differenced"]
        self.on = functools.cache(functools.partial(DerivativeRows, rules=rules))

    def rows(
        self, placement: Placement, first: Floats, log_factor: Floats, log_weight: Floats | float, probe: bool
    ) -> tuple[Floats, Floats]:
        exact = iter(self._exact_rows(placement, first) if self._exact else ())
        found, errors = [], []
        for rule, neighbours in zip(self._rules, self._neighbours, strict=True):
            if rule.kind == "exact":
                found.append((next(exact), log_factor))
                continue
            if rule.kind == "reweighted":
                stencil, logs = self._reweighted(neighbours, placement) * first, log_factor
            else:
                stencil, logs = self._differenced(neighbours, placement, log_weight, probe, (first, log_factor))
            derivative, *own_errors = WEIGHTS[: 1 + rule.error_rows] @ stencil / rule.step
            found.append((derivative, logs))
            errors += [(error, logs) for error in own_errors]
        rows, logs = map(np.array, zip(*found, *errors, strict=True))
        return self._finite(rows, logs, placement, probe), logs

    @functools.cached_property
    def _lifted(self) -> Lifted:
        lifted = Lifted.of(self._problem)
        assert lifted
        return lifted

    @functools.cached_property
    def _neighbours(self) -> list[list[Any]]:
        made = {"reweighted": neighbouring_domain, "differenced": neighbour}
        return [
            [made[rule.kind](self._problem, rule, offset) for offset in OFFSETS if rule.kind in made]
            for rule in self._rules
        ]

    def _points(self, placement: Placement) -> Points:
        return placement.points or self._problem.domain.locate(placement.values)

    def _exact_rows(self, placement: Placement, first: Floats) -> Floats:
        problem = self._problem
        names = tuple(dict.fromkeys(rule.parameter for rule in self._exact))
        scores = self._points(placement).scores() if any(rule.velocity is not None for rule in self._exact) else None
        formula = self._lifted.gradients(names, scores is not None)
        assert formula
        problem.charge(Counts(GRADIENT_CALLS * placement.count))
        slopes = self._lifted.rows(formula, placement.values, scores, placement.count)
        rows, score_terms = slopes[: len(self._exact)].copy(), np.zeros((len(self._exact), placement.count))
        for row, score_term, rule in zip(rows, score_terms, self._exact, strict=True):
            if scores is not None and rule.velocity is not None:
                velocity = rule.velocity[0][:, None] + rule.velocity[1][:, None] * scores
                row += (slopes[len(rows) :] * velocity).sum(axis=0)
                score_term += rule.velocity[1].sum() - (scores * velocity).sum(axis=0)
        if problem.job.log_integrand is not None:
            return first * (rows + score_terms)
        return rows * placement.sign + first * score_terms

    def _reweighted(self, domains: list[Domain], placement: Placement) -> Floats:
        own = self._problem.domain.log_density(placement.values)
        return np.expm1([domain.log_density(placement.values) - own for domain in domains])

    def _differenced(
        self,
        others: list[Problem],
        placement: Placement,
        log_weight: Floats | float,
        probe: bool,
        centre: tuple[Floats, Floats],
    ) -> tuple[Floats, Floats]:
        """Return the changes from the `centre` at the `OFFSETS`, over a factor for each point, and its logarithm."""
        points, found = self._points(placement), [list(np.broadcast_arrays(*centre))]
        for other in others:
            if other.engine and self._problem.engine:
                other.engine.expected_points = self._problem.engine.expected_points
            values = evaluate_for(self._problem, other, points, log_weight, probe)
            assert values.factors
            found.append([np.broadcast_to(own, values.rows.shape)[0] for own in values.factors])
        rows, logs = np.swapaxes(found, 0, 1)
        top = logs.max(axis=0)
        scaled = rows * np.exp(logs - np.where(top > -np.inf, top, 0.0))
        return scaled[1:] - scaled[0], top

    def _finite(self, rows: Floats, logs: Floats, placement: Placement, probe: bool) -> Floats:
        """Leave out what has no weight, or has lost its digits at an edge. Fail on any other NaN or infinity."""
        if (is_finite := np.isfinite(rows)).all():
            return rows
        is_lost = np.logical_or.reduce(~is_finite & (logs > -np.inf)) & (not probe)
        if (point := self._problem.first_amid_the_mass(placement, is_lost)) is not None:
            where = describe_point(placement.values, point)
            message = f"A derivative is not finite at {where}. Check that the answer has one there."
            raise JobFailed("nonfinite", message)
        return np.where(is_finite, rows, 0.0)
