"""A proposal together with a control variate, as `auto` compares them."""

from dataclasses import dataclass

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.proposals.control import Control
from integray.methods.proposals.proposal import Drawn, Proposal


@dataclass(frozen=True)
class Controlled(Proposal):
    """It draws as its base does. What is summed is the residual, and so the base's own controls are left out."""

    base: Proposal
    variate: Control

    @property
    def control(self) -> Control:
        return self.variate

    @property
    def uncontrolled(self) -> Proposal:
        return self.base

    def wanted_shares(self) -> Floats:
        return self.base.wanted_shares()

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        return self.base.draw(uniforms, counts, shares)._replace(controls=None)

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        return self.base.log_density(scores, shares)
