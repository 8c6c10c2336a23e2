"""Plain Monte Carlo.

    estimate = (1/n) Σᵢ f(uᵢ)        variance = s²/n

The uᵢ are independent and uniform, so every point is a replicate, and s² is the sample variance of the values.

Source: Metropolis and Ulam (1949).
"""

from dataclasses import replace

from integray.api_schemas.options.basic import PlainOptions
from integray.methods.algorithms.shared.single_stage import Once, SingleStage
from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.tallies import Moments, merge_all
from integray.methods.method import Batch, Stage
from integray.methods.point_sets.random import RandomSource


class Plain(SingleStage[PlainOptions, Moments]):
    def stage(self, budget: int) -> Stage:
        return replace(Stage.of(self.problem, budget), has_previews=True)

    def tally(self, budget: int, batch: Batch) -> Moments:
        points = RandomSource(self.problem.dimension, batch.stage_seed, batch.start, batch.stop)
        return merge_all(Moments.of(block.values) for block in self.problem.blocks(points))

    def estimate(self, budget: int, tally: Moments) -> Estimate:
        return tally.estimate()

    def preview(self, state: Once, tally: Moments, units: int, magnitudes: Magnitudes) -> Estimate | None:
        return tally.estimate()


METHOD = Plain
