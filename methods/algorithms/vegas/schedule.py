"""How a grid method's budget is cut into stages."""

from dataclasses import dataclass

import numpy as np

from integray.api_schemas.options.adaptive import GridOptions, VegasOptions
from integray.methods.estimation.stage_weights import stage_weights
from integray.methods.numerics.arrays import Floats

_LARGE_BUDGET = 2**23
_BRIEF_PAIRS = 2**15
_COUNTED_STAGES = 5


@dataclass(frozen=True)
class Schedule:
    pairs: list[int]
    weights: Floats
    first_lagging: int | None = None

    def lags(self, stage: int) -> bool:
        """Return whether the stage learns from the one before last, so that it need not wait for the last."""
        return self.first_lagging is not None and self.first_lagging <= stage < len(self.pairs)

    def pupil_of(self, stage: int) -> int:
        """Return the first stage whose grid is not yet fixed when this one ends. It may lie past the last."""
        return stage + (2 if self.lags(stage + 1) else 1)

    @classmethod
    def of(cls, options: GridOptions, budget: int) -> "Schedule":
        stages = options.stages
        usual = VegasOptions()
        is_usual = isinstance(options, VegasOptions) and (stages, options.weights) == (usual.stages, usual.weights)
        if is_usual and budget >= _LARGE_BUDGET:
            return cls._with_brief_training(stages, budget // 2)
        return cls([budget // stages // 2] * stages, stage_weights(options))

    @classmethod
    def _with_brief_training(cls, stages: int, pairs: int) -> "Schedule":
        """Train on small stages and count a few large ones: past a certain size a stage moves the grid no further.

        The first is large, to find the peaks, and so is the last that trains, to measure the cells.
        """
        brief = [max(_BRIEF_PAIRS, pairs // 512)] * (stages - _COUNTED_STAGES - 2)
        training = [pairs // stages, *brief, pairs // 16]
        counted = [(pairs - sum(training)) // _COUNTED_STAGES] * _COUNTED_STAGES
        rising = np.sqrt(np.arange(1, stages + 1)) * (np.arange(stages) >= len(training))
        return cls(training + counted, rising / rising.sum(), first_lagging=len(training) + 2)
