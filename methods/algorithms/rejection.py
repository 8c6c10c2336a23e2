"""Rejection sampling from the nominal distribution, under a known bound M.

    estimate = (1/n) Σᵢ ±M · 1[Uᵢ < |f(uᵢ)| / M]

1. Draw n points, and accept each with chance |f|/M.
2. Count an accepted point as M, with the sign of f. The Rao-Blackwellised form replaces each decision by its chance.

Source: von Neumann (1951), and Casella and Robert (1996).
"""

import math

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.options.conditioning import RejectionOptions
from integray.methods.algorithms.shared.own_audit import AuditedMoments
from integray.methods.algorithms.shared.single_stage import SingleStage
from integray.methods.diagnostics.floors import at_least
from integray.methods.diagnostics.report import Report
from integray.methods.domain import Placement
from integray.methods.estimation.estimate import Estimate, Floor
from integray.methods.estimation.tallies import merge_all
from integray.methods.method import Batch, Stage
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import random_points
from integray.methods.numerics.scaled import LOG_TWO, Values
from integray.methods.problem import Problem
from integray.methods.problem.nonfinite import describe_point

Tally = tuple[AuditedMoments, float]
"""The values, and the number accepted or expected to be."""


class Rejection(SingleStage[RejectionOptions, Tally]):
    def __init__(self, problem: Problem, options: RejectionOptions) -> None:
        super().__init__(problem, options)
        bound = options.bound
        if bound is None and problem.job.is_event:
            bound = 1.0
        if bound is None:
            self.refuse(f"needs a `bound` that the {problem.job.target_field} never exceeds. Give one.", "bound")
        self._in_logs = problem.job.log_integrand is not None
        if self._in_logs:
            self._log_bound = bound
        elif bound > 0:
            self._log_bound = math.log(bound)
        else:
            self.refuse("needs a positive bound on the integrand's absolute value.", "bound")

    def stage(self, budget: int) -> Stage:
        return Stage.of(self.problem, budget)

    def tally(self, budget: int, batch: Batch) -> Tally:
        return merge_all(self._block(batch.rng, stop - start) for start, stop in batch.blocks(self.problem.block_size))

    def estimate(self, budget: int, tally: Tally) -> Estimate:
        estimate = tally[0].moments.estimate()
        if self.options.rao_blackwell or tally[1] < budget:
            return estimate
        return at_least(estimate, abs(estimate.mean) / budget, Floor.STEPS)  # the next might have been rejected

    def findings(self, budget: int, tally: Tally) -> Report:
        audit = tally[0].audit(self.problem)
        return Report(audit.diagnostics | {"acceptance_rate": tally[1] / budget}, audit.warnings)

    def _block(self, rng: np.random.Generator, count: int) -> Tally:
        problem = self.problem
        placement = problem.domain.place(random_points(rng, problem.dimension, count))
        values = problem.evaluate_placed(placement)
        log_chances = self._log_chances(values, placement)
        if self.options.rao_blackwell:
            return AuditedMoments.of(values, problem), float(np.exp(log_chances).sum())
        accepted = rng.random(count) < np.exp(log_chances)
        log_factors = np.repeat(values.exponent[:, None] * LOG_TWO, count, axis=1)
        log_factors[: len(values.rows) - len(problem.job.controls)] += np.where(accepted, -log_chances, -np.inf)
        return AuditedMoments.of(Values.of(values.rows, log_factors), problem), float(accepted.sum())

    def _log_chances(self, values: Values, placement: Placement) -> Floats:
        """Return log(|f|/M) for the largest of the outputs, as the user wrote them: without the intervals' lengths."""
        job = self.problem.job
        outputs = len(values.rows) - len(self.problem.expectations) - len(job.controls)
        logs = np.max([values.logs(row) for row in range(outputs)], axis=0)
        logs = np.subtract(logs, placement.log_jacobian, out=logs, where=logs > -np.inf)
        worst = int(logs.argmax())
        if logs[worst] > self._log_bound + 1e-12 * (1 + abs(self._log_bound)):
            seen = logs[worst] if self._in_logs else math.exp(logs[worst])
            raise JobFailed(
                "bound_exceeded",
                f"The {job.target_field} reaches {seen:.6g} at {describe_point(placement.values, worst)}, "
                "above the method's `bound`. Raise the bound, or use a method that needs none.",
            )
        return np.minimum(logs - self._log_bound, 0.0)


METHOD = Rejection
