"""The checks on a bridge: that it met the draws, that they mix, and that they are from all of the integrand."""

import numpy as np

from integray.methods.algorithms.bridge.optimal_bridge import OptimalBridge
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.autocorrelation import autocorrelation_times
from integray.methods.estimation.estimate import Bias, Estimate
from integray.methods.numerics.arrays import Floats

FEWEST_OVERLAPPING = 15
FEWEST_EFFECTIVE_DRAWS = 40
LARGEST_MISMATCH = 4.2  # in standard errors
_MOST_CHECKED_COORDINATES = 100
_TAIL_DRAWS = 30  # honest draws leave about one draw's worth of mass beyond the farthest of them


def audit_bridge(
    bridge: OptimalBridge, estimate: Estimate, coordinates: Floats, log_missed: float, whose: str
) -> tuple[Estimate, Report]:
    """Return the estimate with an allowance for `log_missed`, the mass that probes found beyond both samples."""
    effective = coordinates.shape[1] / autocorrelation_times(coordinates[:_MOST_CHECKED_COORDINATES]).max()
    mismatch = bridge.mismatch()
    diagnostics = {
        "iterations": bridge.iterations,
        "converged": bridge.converged,
        "effective_draws": effective,
        "overlap": bridge.overlap,
        "mismatch": mismatch,
    }
    has_met = bridge.converged and bridge.overlap >= FEWEST_OVERLAPPING
    what = "rests on too few points" if bridge.converged else "did not converge"
    message = (
        f"The bridge {what}: about {bridge.overlap:.0f} lie where both the normal points and {whose} draws have mass. "
        "Use warp 3, give more draws and evaluations, or use path."
    )
    report = Report(diagnostics).warn_if(not has_met, "not_converged", message)
    message = (
        f"The normal points and {whose} draws disagree by {abs(mismatch):.1f} standard errors, so the draws are "
        "not from this integrand. Check that it has the same prior and Jacobian, and drop the chain's warm-up."
    )
    report = report.warn_if(has_met and abs(mismatch) > LARGEST_MISMATCH, "stages_disagree", message)
    message = (
        f"In their slowest coordinate, {whose} {coordinates.shape[1]:,} draws are worth about {effective:.0f} "
        "independent ones. Run the chain for longer, drop its warm-up, and keep the draws in their order."
    )
    report = report.warn_if(effective < FEWEST_EFFECTIVE_DRAWS, "low_ess", message)
    missed = np.exp(min(log_missed - bridge.log_constant, 50.0))
    if not missed > np.clip(_TAIL_DRAWS / bridge.effective_draws, 0.01, 0.2):
        return estimate, report
    message = (
        f"The integrand has mass far from {whose} draws, roughly {missed:.2g} times what they cover. "
        "The chain has missed a mode or a tail: run it from other starts, or use auto or path."
    )
    return estimate.allowing(missed * estimate.mean, Bias.NOT_COVERED), joined(
        [report, Report.warning("heavy_tail", message)]
    )
