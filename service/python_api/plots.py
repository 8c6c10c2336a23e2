"""A result's Matplotlib figures."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import ndimage

from integray.api_schemas.base import suggestion
from integray.api_schemas.results import Output, Result, StageRow
from integray.methods.estimation.intervals import quantile
from integray.methods.numerics.arrays import Array, Floats
from integray.service.display.requests import quantity_of
from integray.service.display.tables import estimate_of, is_doubted
from integray.service.python_api.frames import as_probabilities
from integray.service.python_api.optional import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COUNTED = "C0"
_TRAINING = "0.6"
_MOST_COORDINATES = 8
_MOST_BARS = 20
_WIDEST_PLAIN_RANGE = 1000
_BINS = 40
_SHOWN_MASS = 0.998
_CONTOUR_MASSES = (0.95, 0.68)
_MOST_DOTS = 3000
_LARGEST_PLAIN_LOG = 300


class _Series(NamedTuple):
    spent: Floats
    estimates: Floats
    errors: Floats


def convergence(result: Result, request: dict[str, Any], stages: Sequence[StageRow]) -> "Figure":
    """Return the estimate with its interval, and its standard error, against the evaluations spent."""
    power = _power_of_unit(stages)
    unit = f" / 1e{power}" * bool(power)
    training, running = _series(stages, power)
    figure, (left, right) = require("matplotlib.pyplot").subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    doubt = " (not to be trusted)" * is_doubted(result.warnings)
    figure.suptitle(f"{quantity_of(request).capitalize()} {estimate_of(result)}{doubt}")
    if not np.any(np.r_[training.errors, running.errors] > 0):
        for axes in (left, right):
            axes.set_axis_off()
        figure.text(0.5, 0.5, "No stage has an error to show.", ha="center")
        return figure
    factor = quantile(result.confidence, result.diagnostics.get("degrees_of_freedom") or np.inf)
    for series, colour, label in ((training, _TRAINING, "training stages"), (running, _COUNTED, "counted so far")):
        if len(series.spent):
            style = {"color": colour, "label": label, "markersize": 4}
            left.errorbar(series.spent, series.estimates, factor * series.errors, fmt="o", **style)
            right.plot(series.spent, np.where(series.errors > 0, series.errors, np.nan), "o-", **style)
    if request.get("exact") is not None and not power:
        left.axhline(request["exact"], color="k", linestyle="--", linewidth=0.8, label="exact")
    left.set(xscale="log", xlabel="evaluations", ylabel=f"estimate and {100 * result.confidence:g}% interval{unit}")
    right.set(xscale="log", yscale="log", xlabel="evaluations", ylabel=f"standard error{unit}")
    _add_plain_rate(right, training, running)
    left.legend(frameon=False)
    return figure


def corner(request: dict[str, Any], samples: Mapping[str, Array], variables: Sequence[str] | None) -> "Figure":
    """Return each coordinate's density, and below the diagonal each pair's points with 68% and 95% contours."""
    names = samples["names"].tolist()
    columns = _columns(names, variables)
    weights = as_probabilities(samples["weights"])
    points = samples["points"][:, columns]
    edges = [_bin_edges(values, weights) for values in points.T]
    side = max(1.7 * len(columns), 4)
    figure, grid = require("matplotlib.pyplot").subplots(
        len(columns), len(columns), figsize=(side, side), squeeze=False, sharex="col", layout="constrained"
    )
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.set_axis_off()
            continue
        if column == row:
            axes.hist(points[:, row], edges[row], weights=weights, density=True, color=_COUNTED, alpha=0.7)
            axes.set_yticks([])
        else:
            _draw_pair(axes, points[:, [column, row]], weights, (edges[column], edges[row]))
            axes.set_ylabel(names[columns[row]])
        axes.set(xlabel=names[columns[column]], xlim=edges[column][[0, -1]])
        axes.locator_params(nbins=3)
        axes.label_outer()
    figure.suptitle(_corner_title(request))
    return figure


def sensitivity(result: Result) -> "Figure":
    """Return each coordinate's first-order and total index with their intervals, the most important on top."""
    if not result.sensitivity:
        raise LookupError("This result has no Sobol' indices. Ask for them, as in integray.sensitivity(f, variables).")
    ranked = sorted(result.sensitivity, key=lambda entry: -(entry.total.estimate or 0))[:_MOST_BARS]
    figure, axes = require("matplotlib.pyplot").subplots(figsize=(6, 1.4 + 0.45 * len(ranked)), layout="constrained")
    kinds = {"first-order": [entry.first_order for entry in ranked], "total": [entry.total for entry in ranked]}
    for offset, (label, indices) in zip((-0.2, 0.2), kinds.items(), strict=True):
        estimates, errors = _with_arms(indices)
        axes.barh(np.arange(len(ranked)) + offset, estimates, 0.4, xerr=errors, label=label)
    axes.set_yticks(range(len(ranked)), [entry.name for entry in ranked])
    axes.invert_yaxis()
    axes.set_xlabel(f"share of the variance, and {100 * result.confidence:g}% interval")
    axes.legend(frameon=False)
    figure.suptitle("Sobol' indices" + " (not to be trusted)" * is_doubted(result.warnings))
    return figure


def histograms(result: Result) -> "Figure":
    """Return each histogram as the integral for a unit of its quantity, with each bin's interval."""
    if not result.histograms:
        raise LookupError('This result has no histograms. Give histograms={"name": {"of": ..., "edges": ...}}.')
    count = len(result.histograms)
    figure, grid = require("matplotlib.pyplot").subplots(
        count, figsize=(6, 0.6 + 2.8 * count), squeeze=False, layout="constrained"
    )
    for axes, (name, bins) in zip(grid[:, 0], result.histograms.items(), strict=True):
        edges = np.array([bins[0].low, *(each.high for each in bins)])
        heights, errors = (each / np.diff(edges) for each in _with_arms(bins))
        axes.stairs(heights, edges, color=_COUNTED)
        axes.errorbar((edges[1:] + edges[:-1]) / 2, heights, errors, fmt="none", color=_COUNTED)
        axes.set_xlabel(name, parse_math=False)
        axes.set_ylabel("integral / bin width")
        if heights.min() >= 0 and heights.any() and heights.max() > _WIDEST_PLAIN_RANGE * heights[heights > 0].min():
            axes.set_yscale("log")
    doubt = " (not to be trusted)" * is_doubted(result.warnings)
    figure.suptitle(f"Histograms, with {100 * result.confidence:g}% intervals{doubt}")
    return figure


def distribution(result: Result) -> "Figure":
    """Return the quantiles and the expected shortfalls with their intervals, on a scale that opens out both tails."""
    if not (result.distribution and result.distribution.quantiles + result.distribution.shortfalls):
        raise LookupError('This result has no quantiles. Give distribution={"quantiles": [0.5, 0.99]}.')
    figure, axes = require("matplotlib.pyplot").subplots(figsize=(6, 3.6), layout="constrained")
    kinds = {"quantile": result.distribution.quantiles, "expected shortfall": result.distribution.shortfalls}
    for label, figures in kinds.items():
        if figures:
            axes.errorbar([each.level for each in figures], *_with_arms(figures), fmt="o", markersize=4, label=label)
    axes.set(xscale="logit", xlabel="level", ylabel=f"value and {100 * result.confidence:g}% interval")
    axes.legend(frameon=False)
    figure.suptitle("The output's distribution" + " (not to be trusted)" * is_doubted(result.warnings))
    return figure


def _with_arms(figures: Sequence[Output]) -> tuple[Floats, Floats]:
    """Return the estimates, and how far their intervals reach below and above."""
    estimates, low, high = np.array([(each.estimate, *each.interval) for each in figures], float).T
    return estimates, np.array([estimates - low, high - estimates])


def _power_of_unit(stages: Sequence[StageRow]) -> int:
    """Return the power of ten to count in: 0, unless the variances would be beyond double precision."""
    logs = [row.log_estimate for row in stages if row.log_estimate is not None]
    if not logs or abs(logs[-1]) < _LARGEST_PLAIN_LOG:
        return 0
    return math.floor(logs[-1] / math.log(10))


def _figures(row: StageRow, power: int) -> tuple[float | None, float | None]:
    """Return a stage's estimate and variance in units of a power of ten."""
    if not power:
        return row.estimate, row.variance
    if row.log_estimate is None or row.relative_error is None:
        return None, None
    log = row.log_estimate - power * math.log(10)
    if abs(log) > _LARGEST_PLAIN_LOG:
        return None, None
    return math.exp(log), (math.exp(log) * row.relative_error) ** 2


def _series(stages: Sequence[StageRow], power: int) -> tuple[_Series, _Series]:
    """Return the training stages, each by itself, and the weighted mean after each stage that counts."""
    table = np.array([(row.evaluations, row.weight, *_figures(row, power)) for row in stages], float)
    table[:, 0] = np.cumsum(table[:, 0])
    spent, weights, estimates, variances = table[np.isfinite(table).all(axis=1) & (table[:, 0] > 0)].T
    counts = weights > 0
    leading = np.cumsum(counts) == 0
    training = _Series(spent[leading], estimates[leading], np.sqrt(variances[leading].clip(0)))
    total = np.cumsum(weights)[counts]
    means = np.cumsum(weights * estimates)[counts] / total
    errors = np.sqrt(np.cumsum(weights**2 * variances)[counts].clip(0)) / total
    return training, _Series(spent[counts], means, errors)


def _add_plain_rate(axes: Any, training: _Series, running: _Series) -> None:
    spent = np.r_[training.spent, running.spent]
    errors = np.r_[training.errors, running.errors]
    spent = spent[errors > 0]
    rate = errors[errors > 0][0] * np.sqrt(spent[0] / spent)
    (line,) = axes.plot(spent, rate, "k--", linewidth=0.8)
    axes.legend([line], ["1/√n from the first stage"], frameon=False)


def _columns(names: list[str], variables: Sequence[str] | None) -> list[int]:
    if not variables:
        return list(range(min(len(names), _MOST_COORDINATES)))
    columns = []
    for wanted in [variables] if isinstance(variables, str) else variables:
        found = [column for column, name in enumerate(names) if wanted in (name, name.partition("[")[0])]
        if not found:
            raise ValueError(f"There is no variable '{wanted}'. {suggestion(wanted, names)}")
        columns += found
    return columns


def _bin_edges(values: Floats, weights: Floats) -> Floats:
    """Return edges over nearly all the mass: around each whole number, if the values are a few of those."""
    tail = (1 - _SHOWN_MASS) / 2
    low, high = np.quantile(values, [tail, 1 - tail], weights=weights, method="inverted_cdf")
    if high - low <= 2 * _BINS and not np.any(values % 1):
        return np.arange(low - 0.5, high + 1)
    margin = 0.05 * (high - low) or 0.5
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _draw_pair(axes: Any, points: Floats, weights: Floats, edges: tuple[Floats, Floats]) -> None:
    dots = points[np.random.default_rng(0).choice(len(points), min(len(points), _MOST_DOTS), p=weights)]
    axes.plot(*dots.T, ".", color=_COUNTED, markersize=1.5, alpha=0.25, rasterized=True)
    axes.set_ylim(edges[1][[0, -1]])
    if min(map(len, edges)) <= _BINS:  # contours would suggest values between whole numbers
        return
    masses = ndimage.gaussian_filter(np.histogramdd(points, edges, weights=weights)[0], 1.0)
    falling = np.sort(masses, axis=None)[::-1]
    enclosed = np.cumsum(falling) / falling.sum()
    levels = np.unique(falling[np.searchsorted(enclosed, _CONTOUR_MASSES)])
    centres = [(ends[1:] + ends[:-1]) / 2 for ends in edges]
    axes.contour(*centres, masses.T, levels, colors="k", linewidths=0.8)


def _corner_title(request: dict[str, Any]) -> str:
    if request.get("limit_state") is not None:
        return "The variables, given failure"
    if request.get("event") is not None:
        return "The variables, given the event"
    return "Posterior" if request.get("log_integrand") is not None else "The variables, weighted by the integrand"
