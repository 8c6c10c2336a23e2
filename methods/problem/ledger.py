"""The record that a problem keeps of its own evaluations, whatever the method."""

from dataclasses import dataclass, replace

from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.estimation.posterior import PosteriorSums
from integray.methods.estimation.reservoir import Reservoir
from integray.methods.estimation.tallies import Fieldwise, Moments
from integray.methods.problem.histograms import BinSizes


@dataclass(frozen=True)
class Counts(Fieldwise):
    evaluations: int = 0
    edge_zeros: int = 0
    """Points whose NaN or infinity came from rounding at the domain's edge."""
    nonfinite_zeros: int = 0
    """Other such points, under `"nonfinite": "zero"`."""
    model_errors: int = 0
    """Points at which the model met an error, and which count as `model_errors` says."""
    compiled: int = 0
    """Evaluations that a kernel made."""
    fused: int = 0
    """Those of them for which it also drew the point."""


@dataclass(frozen=True)
class Ledger(Fieldwise):
    counts: Counts = Counts()
    magnitudes: Magnitudes | None = None
    samples: Reservoir | None = None
    values: Reservoir | None = None
    """The integrand's own values, weighted to the variables' distribution: all in a pilot, then those near atoms."""
    pilot_points: Reservoir | None = None
    """Points weighted to the posterior, from which its grid is placed."""
    posterior: PosteriorSums | None = None
    bins: BinSizes | None = None
    failures: Reservoir | None = None
    """Points in the event, with their margins."""
    errors: Moments | None = None
    """Of the weights of the points that met a model's error, and 0 for the others."""

    def with_stage(self, stage: "Ledger", weight: float) -> "Ledger":
        """Return the ledger with the points of one more whole stage, which has this weight in the answer."""
        weighted = {
            name: kept.as_stage(weight)
            for name in ("samples", "values", "pilot_points", "posterior", "failures")
            if (kept := getattr(stage, name))
        }
        if self.posterior and stage.posterior:
            weighted["posterior"] = weighted["posterior"].after(self.posterior)
        return self.merge(replace(stage, **weighted))
