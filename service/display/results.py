"""One job's result as tables: the answer first."""

from typing import Any

from integray.api_schemas.results import Output, Posterior, Reliability, Result, Sensitivity
from integray.service.display.figures import MISSING, duration, interval, out_of_range, with_error
from integray.service.display.requests import VOLUME_ADVICE, domain_lines, quantity_of
from integray.service.display.tables import Table, estimate_of, is_doubted

_MOST_OUTPUTS = 20
_MOST_COORDINATES = 50
_MOST_DESIGN_POINTS = 4
_MOST_IMPORTANT = 10
_FINEST_SHARE = 1e-7  # a smaller error is not worth the digits


def result_tables(result: Result, request: dict[str, Any]) -> list[Table]:
    """Return the answer with its warnings, and then any further tables."""
    tables = [_answer_table(result, request)]
    if result.reliability and result.reliability.design_points:
        tables.append(_reliability_table(result.reliability))
    if result.posterior:
        tables.append(_posterior_table(result.posterior, is_doubted(result.warnings)))
    if result.sensitivity:
        tables.append(_sensitivity_table(result.sensitivity, is_doubted(result.warnings)))
    for name, bins in (result.histograms or {}).items():
        rows = [[f"{each.low:.6g} to {each.high:.6g}", _figure(each, is_doubted(result.warnings))] for each in bins]
        tables.append(Table((name, "integral"), rows))
    return tables


def _sensitivity_table(entries: list[Sensitivity], doubted: bool) -> Table:
    """Return a row for each coordinate, the most important first."""
    ranked = sorted(entries, key=lambda entry: -(entry.total.estimate or 0))
    rows = [
        [entry.name, _share(entry.first_order, doubted), _share(entry.total, doubted)]
        for entry in ranked[:_MOST_COORDINATES]
    ]
    if len(ranked) > _MOST_COORDINATES:
        rows.append([f"... {len(ranked):,} in all", "", ""])
    return Table(("Sobol' index", "first-order", "total"), rows)


def _share(output: Output, doubted: bool) -> str:
    if doubted or output.estimate is None or (output.standard_error or 0) >= _FINEST_SHARE:
        return _figure(output, doubted)
    return f"{output.estimate:.6f}"


def _reliability_table(reliability: Reliability) -> Table:
    """Return a column for each design point, and a row for each variable, the most important first."""
    points = reliability.design_points[:_MOST_DESIGN_POINTS]
    ranked = sorted(reliability.importance.items(), key=lambda entry: -entry[1])
    rows = [
        [name, f"{importance:.1%}", *(_value(point.point[name]) for point in points)]
        for name, importance in ranked[:_MOST_IMPORTANT]
    ]
    rows.append(["its beta", "", *(f"{point.beta:.2f}" for point in points)])
    rows.append(["its share", "", *(f"{point.share:.0%}" for point in points)])
    notes = []
    if len(ranked) > _MOST_IMPORTANT or len(points) < len(reliability.design_points):
        notes.append(f"In all: {len(ranked):,} variables and {len(reliability.design_points):,} design points.")
    headings = [f"design point {index + 1}" for index in range(len(points))]
    return Table(("variable", "importance", *headings), rows, notes)


def _value(value: float | None) -> str:
    return MISSING if value is None else f"{value:.4g}"


def _index(reliability: Reliability, doubted: bool) -> str:
    low, high = reliability.beta_interval
    if doubted or low is None or high is None:
        return f"about {reliability.beta:.1f}"
    return f"{reliability.beta:.4f}, in {interval((low, high), (high - low) / 4)}"


def _posterior_table(posterior: Posterior, doubted: bool) -> Table:
    levels = [f"{100 * quantile.level:g}%" for quantile in posterior.coordinates[0].quantiles]
    rows = []
    for coordinate in posterior.coordinates[:_MOST_COORDINATES]:
        figures = [coordinate.mean, coordinate.std, *coordinate.quantiles]
        rows.append([coordinate.name, *(_figure(figure, doubted) for figure in figures)])
    if len(posterior.coordinates) > _MOST_COORDINATES:
        rows.append([f"... {len(posterior.coordinates):,} in all", *[""] * (2 + len(levels))])
    return Table(("posterior", "mean", "std", *levels), rows)


def _figure(output: Output, doubted: bool) -> str:
    return with_error(output.estimate, output.standard_error, doubted=doubted)


def _answer_table(result: Result, request: dict[str, Any]) -> Table:
    rows = _estimate_rows(result, request) + _further_rows(result)
    for index, line in enumerate(domain_lines(request)):
        rows.append(("" if index else "domain", line))
    if result.posterior:
        rows.append(("effective size", f"{result.posterior.effective_sample_size:,.0f} points"))
    rows.append(("evaluations", _cost(result)))
    rows.append(("method", _method(result, request)))
    notes = [f"Warning ({warning.code}): {warning.message}" for warning in result.warnings]
    if quantity_of(request) == "volume":
        notes.append(VOLUME_ADVICE)
    return Table((), rows, notes)


def _estimate_rows(result: Result, request: dict[str, Any]) -> list[tuple[str, str]]:
    doubted = is_doubted(result.warnings)
    rows: list[tuple[str, str]] = [
        (quantity_of(request), estimate_of(result) + " (not to be trusted: see below)" * doubted)
    ]
    beyond_doubles = out_of_range(result.log_estimate)
    if not (beyond_doubles or doubted):
        rows.append((f"{100 * result.confidence:g}% interval", interval(result.interval, result.standard_error)))
    if result.log_estimate is not None and (request.get("log_integrand") or beyond_doubles):
        logarithm = with_error(result.log_estimate, result.relative_error)
        rows.append(("log estimate", f"about {result.log_estimate:.1f}" if doubted else logarithm))
    if result.reliability and result.reliability.beta is not None:
        rows.append(("beta", _index(result.reliability, doubted)))
    if request.get("exact") is not None:
        off = result.diagnostics.get("error_in_standard_errors")
        distance = f" ({abs(off):.2g} standard errors away)" if off else ""
        rows.append(("exact", f"{request['exact']:.15g}{distance}"))
    return rows


def _further_rows(result: Result) -> list[tuple[str, str]]:
    def shown(output: Output) -> str:
        return _figure(output, is_doubted(result.warnings))

    outputs = result.outputs or []
    rows = [(f"output {index}", shown(output)) for index, output in enumerate(outputs[:_MOST_OUTPUTS])]
    if len(outputs) > _MOST_OUTPUTS:
        rows.append(("...", f"{len(outputs):,} outputs in all"))
    rows += [(f"mean of {name}", shown(output)) for name, output in (result.expectations or {}).items()]
    is_logarithmic = out_of_range(result.log_estimate)
    derivatives = (result.log_derivatives if is_logarithmic else result.derivatives) or {}
    rows += [(f"d{' log' * is_logarithmic}/d{name}", shown(output)) for name, output in derivatives.items()]
    if spread := result.distribution:
        rows += [(f"{100 * quantile.level:.12g}% quantile", shown(quantile)) for quantile in spread.quantiles]
        rows += [(f"{100 * each.level:.12g}% shortfall", shown(each)) for each in spread.shortfalls]
        rows += [(f"P(value <= {point.value:g})", shown(point)) for point in spread.cdf]
        rows += [(f"P({part.low:.4g} <= value < {part.high:.4g})", shown(part)) for part in spread.histogram]
    return rows


def _cost(result: Result) -> str:
    parts = [f"{result.evaluations:,} in {duration(result.seconds)}"]
    if result.diagnostics.get("vectorized") is False and result.diagnostics.get("integrand") != "graph":
        parts.append("point by point")
    if result.diagnostics.get("compiled_evaluations"):
        parts.append(f"by a {result.diagnostics['engine']}")
    if result.diagnostics.get("stopped_by") == "max_seconds":
        parts.append("stopped by max_seconds")
    return ", ".join(parts)


def _method(result: Result, request: dict[str, Any]) -> str:
    return f"{result.method}, seed {request.get('seed', MISSING)}"
