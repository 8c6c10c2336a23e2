"""From the posterior's sums to each coordinate's mean, standard deviation and quantiles.

Each figure is a ratio θ = Σ S_g / Σ W_g over independent groups g. By the delta method its error is that of
Σ (S_g − θ·W_g) / Σ W_g, whose terms have mean 0, so their squares estimate its variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from integray.api_schemas.job import Job
from integray.api_schemas.results import Coordinate, Output, Posterior, Quantile
from integray.methods.diagnostics.audit import HEAVY_TAIL
from integray.methods.diagnostics.floors import ROUNDING
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.intervals import quantile
from integray.methods.estimation.posterior import PosteriorGrid, PosteriorSums
from integray.methods.estimation.tails import pareto_shape
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.results.figures import UNKNOWN, as_json, finite
from integray.methods.results.quantiles import invert, is_known

_WEIGHT_ROUNDING = 1e-11  # of a standard deviation: a weight is the end of a long chain of logarithms
_MOST_NAMED = 5


@dataclass(frozen=True)
class PosteriorOutcome:
    """What one replicate found. All replicates of a job have the same grid."""

    names: list[str]
    grid: PosteriorGrid
    sums: PosteriorSums


class _Groups:
    def __init__(self, sums: PosteriorSums) -> None:
        self.total = sums.weights.sum()
        self.weights = sums.weights / self.total
        # Groups of unequal size are worth fewer equal ones.
        self.count = max(sums.shares.sum() ** 2 / (sums.shares @ sums.shares), 2.0)

    def ratios(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return posterior means, and each group's part in their errors, given sums whose last axis is the group."""
        parts = sums / self.total
        means = parts.sum(axis=-1)
        return means, parts - means[..., None] * self.weights

    def errors(self, residuals: Floats) -> Floats:
        return np.sqrt((residuals**2).sum(axis=-1) * self.count / (self.count - 1))


@np.errstate(all="ignore")  # an integrand that was 0 everywhere, or changes sign, leaves figures that are null
def summarise_posterior(job: Job, outcomes: Sequence[PosteriorOutcome]) -> tuple[Posterior, Report]:
    assert job.posterior is not None
    names = outcomes[0].names
    grid = outcomes[0].grid
    sums = outcomes[0].sums
    for outcome in outcomes[1:]:
        sums = sums.merge(outcome.sums.after(sums))
    groups = _Groups(sums)
    factor = quantile(job.confidence, groups.count - 1)
    effective_size = float(np.nan_to_num(sums.absolute[0] ** 2 / sums.squares[0]))

    firsts, first_residuals = groups.ratios(sums.powers[:, 0])
    seconds, second_residuals = groups.ratios(sums.powers[:, 1])
    shapes = np.array([pareto_shape(largest, sums.count) or 0.0 for largest in sums.tails])
    has_heavy_mean, has_heavy_square = shapes.reshape(2, -1) > HEAVY_TAIL
    deviations = np.where(has_heavy_square, np.nan, np.sqrt(np.maximum(seconds - firsts**2, 0)))
    variance_errors = groups.errors(second_residuals - 2 * firsts[:, None] * first_residuals)
    deviation_errors = np.where(deviations > 0, variance_errors / (2 * deviations), np.sqrt(variance_errors))
    means = grid.centres + grid.scales * firsts
    rounding = ROUNDING * abs(means) + _WEIGHT_ROUNDING * grid.scales * np.sqrt(abs(seconds))
    mean_errors = np.hypot(grid.scales * groups.errors(first_residuals), rounding)
    deviation_errors = np.hypot(grid.scales * deviation_errors, rounding)

    chances, chance_residuals = groups.ratios(np.cumsum(sums.cells[:, :-1], axis=1))
    # Each chance is that of a step, so it has the floor of one: see `floors`.
    one_point = sums.squares[0] / sums.absolute[0] / abs(groups.total)
    chance_errors = np.maximum(groups.errors(chance_residuals), np.sqrt(2) * one_point)

    coordinates = [
        Coordinate(
            name=name,
            mean=_output(means[row], mean_errors[row], factor),
            std=_output(grid.scales[row] * deviations[row], deviation_errors[row], factor, least=0.0),
            quantiles=[
                _quantile(level, grid, row, chances[row] - level, chance_errors[row], has_atoms, factor)
                for level, has_atoms in zip(job.posterior.quantiles, grid.has_atoms[row], strict=True)
            ],
        )
        for row, name in enumerate(names)
    ]
    correlation, correlation_errors = _correlation(sums, groups, has_heavy_square)
    posterior = Posterior(
        effective_sample_size=effective_size,
        coordinates=coordinates,
        correlation=as_json(correlation),
        correlation_standard_error=as_json(correlation_errors),
    )
    heavy = [name for name, is_heavy in zip(names, has_heavy_mean, strict=True) if is_heavy]
    message = (
        f"A few points dominate the posterior mean of {', '.join(heavy[:_MOST_NAMED])}, so its error bar is too small "
        "and it may not exist. Go by the quantiles, or use a prior with lighter tails."
    )
    return posterior, _audit(coordinates, sums, factor, groups).warn_if(heavy, "heavy_tail", message)


def _quantile(
    level: float, grid: PosteriorGrid, row: int, excess: Floats, errors: Floats, has_atoms: bool, factor: float
) -> Quantile:
    """A discrete variable takes every whole step from its centre, so its quantile need not be a knot."""
    found = invert(level, grid.knots[row], excess, errors, has_atoms, factor)
    if not has_atoms or found.estimate is None:
        return found
    between = invert(level, grid.knots[row], excess, errors, False, factor).estimate
    if between is None:
        return found
    atom = grid.centres[row] + np.ceil(between - grid.centres[row])
    is_within = found.interval[0] is None or found.interval[0] <= atom
    return found.model_copy(update={"estimate": float(atom)}) if is_within and atom < found.estimate else found


def _output(value: float, error: float, factor: float, least: float = -np.inf) -> Output:
    if not np.isfinite(value):
        return UNKNOWN
    interval = (finite(max(value - factor * error, least)), finite(value + factor * error))
    return Output(estimate=float(value), standard_error=finite(error), interval=interval)


def _correlation(sums: PosteriorSums, groups: _Groups, lacks_variance: Bools) -> tuple[Floats, Floats | None]:
    """Return the correlations, NaN where unknown, and their standard errors if the products were kept by group."""
    means, of_means = groups.ratios(sums.powers[:, 0])
    products = (sums.products + sums.products.swapaxes(0, 1)) / 2
    covariance = products.sum(axis=-1) / groups.total - np.outer(means, means)
    variances = np.where((covariance.diagonal() > 0) & ~lacks_variance, covariance.diagonal(), np.nan)
    scales = np.sqrt(np.outer(variances, variances))
    correlation = np.clip(covariance / scales, -1, 1)
    if products.shape[-1] == 1:
        return correlation, None
    # Each group's part in the error follows by the chain rule, from its parts in the errors of the moments.
    shifts = means[:, None, None] * of_means
    of_covariance = groups.ratios(products)[1] - shifts - shifts.swapaxes(0, 1)
    of_log_deviations = of_covariance.diagonal().T / (2 * variances[:, None])
    of_log_scales = of_log_deviations + of_log_deviations[:, None]
    return correlation, groups.errors(of_covariance / scales[..., None] - correlation[..., None] * of_log_scales)


def _audit(coordinates: Sequence[Coordinate], sums: PosteriorSums, factor: float, groups: _Groups) -> Report:
    if not sums.absolute[0]:
        return Report()  # the job has no signal, and says so
    if not factor * groups.errors(groups.weights - sums.shares / sums.shares.sum()) < 1:
        message = "The integral may be 0, so the posterior is not known. Raise evaluations, or check its sign."
        return Report.warning("low_ess", message)
    unknown = [coordinate.name for coordinate in coordinates if not all(map(is_known, coordinate.quantiles))]
    if not unknown:
        return Report()
    message = (
        f"Too few points fell near a posterior quantile of {', '.join(unknown[:_MOST_NAMED])}. "
        "Raise evaluations, or ask for less extreme levels."
    )
    return Report.warning("low_ess", message)
