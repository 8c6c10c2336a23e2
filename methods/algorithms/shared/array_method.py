"""Copies of an orthogonal array or a Latin hypercube, whose points may lie at the centres of their cells.

Centred points give a biased mean, and the copies cannot show it, since all share it. So the first few copies are
run again as twins, with random points in the same cells. The difference measures the bias.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import TypeVar

import numpy as np

from integray.api_schemas.options.variance_reduction import DesignOptions
from integray.methods.algorithms.shared.replicated import Copies
from integray.methods.algorithms.shared.single_stage import SingleStage
from integray.methods.diagnostics.floors import NEGLIGIBLE
from integray.methods.diagnostics.report import Report, joined
from integray.methods.diagnostics.steps import Steps
from integray.methods.estimation.estimate import Bias, Estimate
from integray.methods.estimation.tallies import GroupSums, merge_all
from integray.methods.method import Batch, Stage
from integray.methods.numerics.scaled import on_common_scale
from integray.methods.point_sets.orthogonal_arrays import OrthogonalArray

_USUAL_COPIES = 32
_COPIES_A_CONTROL = 10  # fitting k coefficients on R copies multiplies the variance by about 1 + k/R
_COPIES_A_TWIN = 4
_FEWEST_TWINS = 2
_ROUNDING = 1e-14

Options = TypeVar("Options", bound=DesignOptions)
Tally = tuple[GroupSums | None, tuple[GroupSums, Steps | None] | None]
"""Of the copies that count, and of the twins."""


class ArrayMethod(SingleStage[Options, Tally]):
    @abstractmethod
    def array(self, budget: int) -> tuple[OrthogonalArray, int]:
        """Return the array, and how many copies to run, twins included."""

    @property
    def usual_copies(self) -> int:
        return self.with_twins(max(_USUAL_COPIES, _COPIES_A_CONTROL * len(self.problem.job.controls)))

    def with_twins(self, copies: int) -> int:
        return copies + self.options.centered * max(copies // _COPIES_A_TWIN, _FEWEST_TWINS)

    def stage(self, budget: int) -> Stage:
        return Stage.of(self.problem, sum(copies.points for copies in self._copies(budget)))

    def tally(self, budget: int, batch: Batch) -> Tally:
        counted, twins = self._copies(budget)
        of_counted, of_twins = batch.parts([counted.points, twins.points])
        sums = None
        if of_counted:
            sums = counted.tally(self.problem, of_counted)
        if of_twins is None:
            return sums, None
        return sums, self._tally_twins(twins, of_twins)

    def estimate(self, budget: int, tally: Tally) -> Estimate:
        sums, of_twins = tally
        assert sums
        counted = self._copies(budget)[0]
        if of_twins is None:
            return counted.estimate(sums)
        estimate, gap = on_common_scale([counted.estimate(sums), self._gap(counted, sums, of_twins[0])])
        measured = np.sqrt(gap.mean**2 + gap.variances)
        if of_twins[1] is None:
            return estimate.allowing(measured, Bias.APPROXIMATION)
        # If no twin fell across a step, the step may still be half a cell from where the centres put it.
        unseen = of_twins[1].at(estimate.exponent).greatest / (2 * self.array(budget)[0].resolution)
        return estimate.allowing(np.where(measured > NEGLIGIBLE * unseen, measured, unseen), Bias.APPROXIMATION)

    def findings(self, budget: int, tally: Tally) -> Report:
        sums, of_twins = tally
        counted = self._copies(budget)[0]
        levels = self.array(budget)[0].levels
        report = Report({"designs": counted.count, "points_a_design": counted.set_size, "levels": levels})
        if sums is None or of_twins is None:
            return report
        report.diagnostics["centering_bias"] = self._gap(counted, sums, of_twins[0]).value()
        estimate = self.estimate(budget, tally)
        outputs = estimate.part(slice(len(estimate.mean) - len(self.problem.job.controls)))
        if (outputs.bias**2 <= outputs.noise + 2 * (_ROUNDING * outputs.mean) ** 2).all():
            return report
        message = (
            "Centred points are biased, and here the bias may exceed the sampling error. The error bar allows for "
            'it only roughly. Set "centered": false for an unbiased estimate.'
        )
        return joined([report, Report.warning("not_converged", message)])

    def _copies(self, budget: int) -> tuple[Copies, Copies]:
        """Return the copies that count, and their twins."""
        array, count = self.array(budget)
        every = Copies.of(array, array.size, count)
        twins = self.options.centered * max(every.groups // (_COPIES_A_TWIN + 1), _FEWEST_TWINS)
        counted = replace(every, point_set=replace(array, centered=self.options.centered), groups=every.groups - twins)
        return counted, replace(every, groups=twins)

    def _tally_twins(self, twins: Copies, batch: Batch) -> tuple[GroupSums, Steps | None]:
        return merge_all((sums, Steps.of(values)) for sums, values in twins.evaluate(self.problem, batch))

    @staticmethod
    def _gap(counted: Copies, centred: GroupSums, twins: GroupSums) -> Estimate:
        """Return the mean of the centred copies less that of their twins."""
        with_twins = GroupSums(centred.sums[:, : twins.sums.shape[1]], centred.exponent)
        return counted.estimate(with_twins.merge(GroupSums(-twins.sums, twins.exponent)))
