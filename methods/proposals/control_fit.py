"""A pilot's regression of the weighted values on a mixture's control variates, for use in a later run."""

from dataclasses import dataclass

from integray.methods.estimation.tallies import GroupSums
from integray.methods.numerics.arrays import Floats


@dataclass(frozen=True)
class ControlFit:
    """f ≈ β₀ q + Σ βⱼ qⱼ, where q = Σ αⱼ qⱼ is the mixture and its last parts are the controls."""

    slopes: GroupSums
    """β₀ and then the βⱼ, for each row."""
    shares: Floats
    """The pilot's αⱼ."""

    def coefficients(self, shares: Floats) -> GroupSums:
        """Return those on the controls that give the same fit to f in a run with these shares.

        β₀ q changes with the shares. If the βⱼ did not make up for it, the residual would hold some of each part,
        even where f is one part exactly, and a run may never meet the overlaps in which those cancel.
        """
        constant, on_controls = self.slopes.sums[:, :1], self.slopes.sums[:, 1:]
        changes = (self.shares - shares)[-on_controls.shape[1] :]
        return GroupSums(on_controls + constant * changes, self.slopes.exponent)
