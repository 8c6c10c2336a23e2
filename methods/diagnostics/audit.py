"""The checks that decide whether an error bar can be trusted. They apply to every method."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.intervals import AS_IF_NORMAL, quantile
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.scaled import on_common_scale

HEAVY_TAIL = 0.7  # the threshold of Pareto-smoothed importance sampling; the variance is infinite from 0.5
FEWEST_EFFECTIVE_POINTS = 30
_FEWEST_TO_CONFIRM = 3  # an interpolant does not agree to seven digits by luck
DISAGREEMENT = 1e-3  # the chance that honest stages are accused
LOST_SHARE = 1e-3
_LARGE_DOUBT = 0.05
_FALSE_EXCESS = 2e-5  # two-sided: the chance that an honest training stage is far from the final estimate
_LEAST_EXCESS = 0.02
_NO_VARIANCE = 1e-290


def audit_values(magnitudes: Magnitudes, is_event: bool, is_interpolated: bool = False) -> Report:
    """Check every output and expectation for a heavy tail, for too few points, and for mass lost at the edge.

    If the integrand `is_interpolated` to seven digits, its tail does no harm. The points must still reach its
    mass, since they are the check on the interpolant.
    """
    rows = np.flatnonzero(magnitudes.absolute[: len(magnitudes.absolute) - magnitudes.controls] > 0)
    if rows.size:
        tails = _check_tails(magnitudes, rows)
        if is_interpolated:
            tails = Report(tails.diagnostics)
        fewest = _FEWEST_TO_CONFIRM if is_interpolated else FEWEST_EFFECTIVE_POINTS
        return joined([_check_points(magnitudes, rows, fewest), tails, _check_edge(magnitudes, rows)])
    seen = "The integrand was 0 at all"
    if is_event:
        seen = "The event occurred at none"
    advice = "Use auto, give hints near the mass, narrow the bounds, or use log_integrand if the values underflow."
    return Report.warning("no_signal", f"{seen} of the {magnitudes.count:,} points that count. {advice}")


def _check_points(magnitudes: Magnitudes, rows: Ints, fewest: int) -> Report:
    sizes = magnitudes.absolute[rows] ** 2 / magnitudes.squares[rows]
    found = Report({"effective_sample_size": float(sizes.min())})
    too_few = sizes < min(fewest, magnitudes.count / 4)
    if not too_few.any():
        return found
    message = (
        f"The estimate{_naming(magnitudes, rows[too_few])} rests on about {sizes.min():.0f} of {magnitudes.count:,} "
        "points. Use auto, give hints near the mass, or raise evaluations."
    )
    return joined([found, Report.warning("low_ess", message)])


def _check_tails(magnitudes: Magnitudes, rows: Ints) -> Report:
    shapes = {row: shape for row in rows if (shape := magnitudes.pareto_shape(row)) is not None}
    heaviest = max(shapes.values(), default=None)
    found = Report({"pareto_shape": heaviest})
    heavy = np.array([row for row, shape in shapes.items() if shape > HEAVY_TAIL])
    if not heavy.size:
        return found
    message = (
        f"A few points dominate{_naming(magnitudes, heavy)} (Pareto shape {heaviest:.2f}), so the error bar is too "
        "small. Check that the integral exists, remove singularities by a change of variable, or use auto with more "
        "evaluations."
    )
    return joined([found, Report.warning("heavy_tail", message + _on_cancelling(magnitudes, heavy))])


def _on_cancelling(magnitudes: Magnitudes, rows: Ints) -> str:
    if (abs(magnitudes.total[rows]) == magnitudes.absolute[rows]).all():
        return ""
    return (
        " The values have both signs. A principal value, or an integral that converges by oscillating, is out of reach."
    )


def _check_edge(magnitudes: Magnitudes, rows: Ints) -> Report:
    shares = magnitudes.boundary[rows] / magnitudes.absolute[rows]
    if shares.max() <= LOST_SHARE:
        return Report()
    message = (
        f"{shares.max():.1%} of the mass{_naming(magnitudes, rows[shares > LOST_SHARE])} lies at an edge where double "
        "precision gives out, and more may lie beyond. Check that the integral converges, move the singular end to 0, "
        "or use log_integrand."
    )
    return Report.warning("not_converged", message + _on_cancelling(magnitudes, rows[shares > LOST_SHARE]))


def audit_rounding(doubts: Floats) -> Report:
    """Check the shares of the mass that a search for rounding noise has left in doubt."""
    message = (
        "The function's values are lost in rounding where they still hold much of the mass. "
        "Check that the integral converges, and write it without cancellation, as with expm1, log1p or sf."
    )
    return Report().warn_if((doubts > _LARGE_DOUBT).any(), "not_converged", message)


def _naming(magnitudes: Magnitudes, rows: Ints, most: int = 8) -> str:
    """Return a phrase that names the rows at fault, which is empty if the job has only one."""
    if len(magnitudes.absolute) - magnitudes.controls == 1:
        return ""
    if len(rows) == 1:
        return f" in output {rows[0]}"
    phrase = " in outputs " + ", ".join(map(str, rows[:most]))
    if len(rows) > most:
        phrase += f" and {len(rows) - most:,} more"
    return phrase


def chi_square(estimates: Sequence[Estimate]) -> tuple[float, float]:
    """Return the first row's χ² a degree of freedom, and the chance of a larger one if the estimates agree."""
    parts = [part for part in on_common_scale(estimates) if part.variances[0] > _NO_VARIANCE]
    if len(parts) < 2:
        return 0.0, 1.0
    means = np.array([part.mean[0] for part in parts])
    variances = np.array([part.variances[0] for part in parts])
    freedoms = np.minimum([part.degrees_of_freedom for part in parts], AS_IF_NORMAL)
    gaps = abs(means - np.average(means, weights=variances.min() / variances)) / np.sqrt(variances)
    # Each gap has a Student-t distribution, so it is replaced by the normal score of the same tail probability.
    scores = special.ndtri(np.maximum(special.stdtr(freedoms, -gaps), 1e-300))
    statistic = float(scores @ scores)
    return statistic / (len(parts) - 1), float(special.chdtrc(len(parts) - 1, statistic))


def audit_agreement(estimates: Sequence[Estimate], what: str) -> Report:
    """Check that the estimates of the stages, or of the replicates, agree within their error bars."""
    if len(estimates) < 2:
        return Report()
    ratio, chance = chi_square(estimates)
    found = Report({f"chi_square_of_{what}": ratio, f"q_of_{what}": chance})
    if chance >= DISAGREEMENT:
        return found
    message = (
        f"The {what} differ by more than their error bars allow (χ² a degree of freedom {ratio:.1f}). "
        "Some have missed part of the mass: raise evaluations, give hints, or use auto."
    )
    return joined([found, Report.warning("stages_disagree", message)])


def audit_training(training: Sequence[Estimate], final: Estimate) -> Report:
    """Check that no training stage saw more mass than the final estimate.

    A stage can easily see too little of an integrand of one sign, but hardly ever too much.
    """
    for stage in training:
        early, late = on_common_scale([stage, final])
        excess = abs(early.mean[0]) - abs(late.mean[0])
        factor = quantile(1 - _FALSE_EXCESS, min(early.degrees_of_freedom, late.degrees_of_freedom))
        if excess > max(factor * np.sqrt(early.variances[0] + late.variances[0]), _LEAST_EXCESS * abs(late.mean[0])):
            message = (
                "A training stage saw clearly more mass than the final estimate, so a peak was probably lost. "
                "Use auto, give hints near each peak, or raise evaluations."
            )
            return Report.warning("stages_disagree", message)
    return Report()
