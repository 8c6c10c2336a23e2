"""Adaptive deterministic cubature.

    estimate = Σ over boxes of  Q₇(f)        error bound = Σ over boxes of  |Q₇(f) − Q₅(f)| + checks

1. Apply a rule of degree 7, with its embedded rule of degree 5, to each new box.
2. Halve the boxes that hold most of the error, each across its roughest axis, until the budget is spent.

The bound is an allowance for bias. Source: Genz and Malik (1980), and Berntsen, Espelid and Genz (1991).
"""

from dataclasses import dataclass

import numpy as np

from integray.api_schemas.options.subdivision import CubatureOptions
from integray.methods.algorithms.cubature.regions import MASS, Regions
from integray.methods.algorithms.cubature.rule import GenzMalik, node_count
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Bias, Estimate
from integray.methods.estimation.tallies import merge_all
from integray.methods.method import Batch, Method, Stage
from integray.methods.point_sets.strata.boxes import Boxes, most_boxes
from integray.methods.problem import Problem

_MOST_DIMENSIONS = 15
_FIRST_BOXES = 16  # at most, and with at most an eighth of the budget
_ERROR_SHARE = 0.8  # a stage halves the boxes that hold this much of the error,
_BOX_SHARE = 0.125  # and at least this share of the boxes past the first few, which keeps the stages few
_FEW_BOXES = 128
_ROUNDING = 1e-14
_FEWEST_TO_STOP = 2**15  # evaluations before a tiny bound is believed
_CONVERGED = 0.01


@dataclass(frozen=True)
class Refinement:
    regions: Regions | None
    """Worst first. None before the first stage."""
    unspent: int
    spent: int = 0
    halving: int = 0
    """How many regions the next stage halves."""
    last: bool = False
    """Whether the next stage is the one that counts."""
    done: bool = False


class Cubature(Method[CubatureOptions, Refinement, Regions]):
    audited = False

    def __init__(self, problem: Problem, options: CubatureOptions) -> None:
        super().__init__(problem, options)
        if problem.dimension > _MOST_DIMENSIONS:
            self.refuse(f"works in at most {_MOST_DIMENSIONS} dimensions, not {problem.dimension:,}. Use auto.")
        if problem.job.replicates > 1:
            self.refuse("is deterministic, so replicates would repeat one answer. Leave them out.")
        if problem.job.controls:
            self.refuse("has no sampling error for controls to reduce. Leave them out, or use sobol.")
        if problem.job.samples:
            self.refuse("draws no samples to keep. Leave `samples` out, or use auto.")
        self._rule = GenzMalik(problem.dimension)
        self._nodes = node_count(problem.dimension)

    def smallest_budget(self) -> int:
        return 3 * self._nodes

    def start(self, budget: int) -> Refinement:
        return Refinement(None, budget)

    def restart(self, state: Refinement, budget: int) -> Refinement:
        assert state.regions is not None
        return self._following(state.regions, budget, state.spent)

    def plan(self, state: Refinement) -> Stage | None:
        if state.done:
            return None
        return Stage.of(self.problem, len(self._boxes(state)), self._nodes, float(state.last))

    def sample(self, state: Refinement, batch: Batch) -> Regions:
        boxes = self._boxes(state)
        blocks = batch.blocks(self.problem.block_size, self._nodes)
        return merge_all(Regions.of(self.problem, self._rule, boxes[start:stop]) for start, stop in blocks)

    def update(self, state: Refinement, tally: Regions, rng: np.random.Generator) -> tuple[Refinement, Estimate]:
        regions = tally
        cost = len(tally) * self._nodes
        if state.regions is not None:
            regions = state.regions[state.halving :].merge(tally.checked_against(state.regions[: state.halving]))
        integrals, errors, _ = regions.figures.sum(axis=-1).T
        estimate = Estimate.without_noise(integrals, regions.exponent).allowing(errors, Bias.APPROXIMATION)
        if state.last:
            return Refinement(regions, state.unspent - cost, state.spent + cost, done=True), estimate
        return self._following(regions, state.unspent - cost, state.spent + cost), estimate

    def report(self, state: Refinement) -> Report:
        assert state.regions is not None
        report = Report({"regions": len(state.regions)})
        message = "The integrand was 0 at every node. Narrow the bounds, or use auto with hints near the mass."
        report = report.warn_if(not state.regions.figures[:, MASS].any(), "no_signal", message)
        error = float(state.regions.pooled().relative_errors()[0])
        message = (
            f"The estimated error is still {error:.2g} times the integral of |f|, so the rule has not resolved the "
            "integrand and the error may be larger. Check that the integral exists, raise evaluations, or use auto."
        )
        return report.warn_if(error > _CONVERGED, "not_converged", message)

    def _boxes(self, state: Refinement) -> Boxes:
        """Return the boxes that the next stage evaluates."""
        if state.regions is not None:
            parents = state.regions[: state.halving]
            return parents.boxes.cut(parents.axes, 0.5)
        boxes = Boxes.whole(self.problem.dimension)
        while 2 * len(boxes) <= min(_FIRST_BOXES, state.unspent // (8 * self._nodes)):
            boxes = boxes.cut(boxes.widths.argmax(axis=0), 0.5)
        return boxes

    def _following(self, regions: Regions, unspent: int, spent: int) -> Refinement:
        errors = regions.relative_errors()
        divisible = regions.boxes.divisible
        needs = (errors + _ROUNDING * regions.boxes.volumes) * divisible
        order = np.argsort(-needs, kind="stable")
        regions = regions[order]
        running = np.cumsum(needs[order])
        kept = 4 * most_boxes(4 * (2 * self.problem.dimension + 3 * len(regions.exponent)))
        if len(regions) > kept:
            regions = regions[:kept].merge(regions[kept:].pooled())
        fewest = int(_BOX_SHARE * (len(regions) - _FEW_BOXES))
        wanted = max(int(np.searchsorted(running, _ERROR_SHARE * running[-1])) + 1, fewest)
        affordable = unspent // (2 * self._nodes)
        halving = int(max(min(wanted, divisible.sum(), kept, affordable), 1))
        # Rounding, and the regions that cannot be divided, set a floor that more work would not lower.
        at_floor = errors[divisible].sum() < _ROUNDING + 0.1 * errors[~divisible].sum()
        settled = at_floor and spent >= _FEWEST_TO_STOP and regions.figures[:, MASS].any()
        return Refinement(regions, unspent, spent, halving, last=bool(settled or halving == affordable))


METHOD = Cubature
