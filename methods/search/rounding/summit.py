"""Mass that rounding hides at an isolated pole of a black box, which no line along an axis need pass through.

A ladder descends to the highest point that the survey has met. If the values follow a power of the distance and then
fade into noise, the mass within that distance is in doubt.
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.problem.poles import direction
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, Search
from integray.methods.search.rounding import ladders

_DEPTHS = np.logspace(-1, -15, 15)
COST = len(_DEPTHS) * len(ladders.TRIPLE)


@dataclass(frozen=True)
class Summit:
    scores: Floats

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Floats]:
        """Return the share of each steering row that is in doubt."""
        steps = direction(problem.dimension)[:, None, None] * np.outer(_DEPTHS, ladders.TRIPLE)
        scores = self.scores[:, None, None] + steps
        logs = yield from Objective(problem, Coordinates.scores(problem.dimension), COST).read(scores, LOGS)
        logs = logs - normal.log_density(scores.reshape(len(scores), -1)).reshape(scores.shape[1:])
        # The pole is taken to fill as many dimensions as it can and still have a finite mass, which hides the most.
        with np.errstate(invalid="ignore"):
            powers = np.nan_to_num((logs[:, 3, 0] - logs[:, 2, 0]) / ladders.DECADE)
        across = np.floor(powers).clip(0, problem.dimension - 1)
        logs = logs + across[:, None, None] * np.log(np.outer(_DEPTHS, ladders.TRIPLE))
        reading = ladders.read(logs, _DEPTHS, ladders.log_masses(logs, _DEPTHS))
        return np.where(reading.is_noisy, reading.hidden, 0.0)
