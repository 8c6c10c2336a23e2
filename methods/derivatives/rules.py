"""The three ways in which a derivative's row is made. Each has the derivative of the answer as its mean.

Exact: the gradient of the graph (Glasserman 2004, 7.2). Where the parameter moves a step, the normal scores z move with
it at a velocity v = a + b z that holds every step still, and the row gains ∇f·v + f (Σb − z·v): the score function.

Reweighted: the points stay, and take the densities of other values of the parameter. It calls nothing.

Differenced: the integrand at other values of the parameter, on the same points of the cube.

The last two are central differences of order 6. The fifth and sixth differences of the same values measure their bias:
the answer may have a kink between the offsets, and one of the two alone can miss it.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem

OFFSETS = np.array([-3, -2, -1, 1, 2, 3])
_FIFTH, _SIXTH = np.array([[-1, 4, -5, 5, -4, 1], [1, -6, 15, 15, -6, 1]])
WEIGHTS = np.array([[-1, 9, -45, 45, -9, 1], _FIFTH, _FIFTH + _SIXTH]) / 60
"""Of the changes at `OFFSETS`: for the derivative, for how far that of order 4 is from it, and for that with the sixth
difference, which by itself is often mere rounding, and would keep a mesh or a train from converging."""
GRADIENT_CALLS = 2
"""What a gradient counts as, beyond the value."""


@dataclass(frozen=True)
class Rule:
    parameter: str
    entry: int
    """In the flattened parameter."""
    kind: Literal["exact", "reweighted", "differenced"]
    step: float = 0.0
    velocity: Floats | None = None
    """For an exact rule, a over b."""
    may_jump: bool = False
    """Whether the values may. The step is then long enough to reach a kink of the answer."""

    @property
    def error_rows(self) -> int:
        return 0 if self.kind == "exact" else 1 + self.may_jump

    def moved(self, problem: Problem, steps: float) -> dict[str, Floats]:
        """Return the parameter, with this entry moved by so many steps."""
        value = problem.parameters[self.parameter].copy()
        value.flat[self.entry] += steps * self.step
        return {self.parameter: value}


def calls_a_point(rules: list[Rule]) -> int:
    kinds = [rule.kind for rule in rules]
    return 1 + GRADIENT_CALLS * ("exact" in kinds) + len(OFFSETS) * kinds.count("differenced")
