"""A result's figures and samples, for pandas and ArviZ."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from integray.api_schemas.results import Output, Posterior, Result, StageRow
from integray.methods.numerics.arrays import Array, Floats
from integray.service.python_api.models.model import Model
from integray.service.python_api.optional import require

if TYPE_CHECKING:
    import pandas

_PARTS = ("sensitivity", "posterior", "histograms", "derivatives", "expectations")


def of_figures(result: Result, part: str | None) -> "pandas.DataFrame":
    """Return a row for each coordinate, bin, expectation or output."""
    available = [*(name for name in _PARTS if getattr(result, name, None)), "outputs"]
    part = part or available[0]
    if part not in available:
        raise LookupError(
            f"This result has no {part!r}. Choose from {', '.join(available)}, stages, samples and calls."
        )
    if part == "posterior" and result.posterior:
        return _of_posterior(result.posterior)
    if part == "sensitivity":
        indices = {
            each.name: {"first_order": each.first_order, "total": each.total} for each in result.sensitivity or []
        }
        return _by_coordinate(indices)
    if part == "histograms":
        bins = {(name, each.low, each.high): each for name, own in (result.histograms or {}).items() for each in own}
        return _of_outputs(bins, ("histogram", "from", "to"))
    if part == "derivatives":
        return _of_outputs(result.derivatives or {}, "parameter")
    if part == "expectations":
        return _of_outputs(result.expectations or {}, "expectation")
    first = Output(estimate=result.estimate, standard_error=result.standard_error, interval=result.interval)
    return _of_outputs(dict(enumerate(result.outputs or [first])), "output")


def of_stages(stages: Sequence[StageRow]) -> "pandas.DataFrame":
    """Return a row for each stage."""
    return require("pandas").DataFrame([stage.model_dump() for stage in stages])


def of_samples(samples: Mapping[str, Array]) -> "pandas.DataFrame":
    """Return a row for each sample, with the columns of the samples' CSV."""
    table = require("pandas").DataFrame(samples["points"], columns=samples["names"].tolist())
    for heading, values in (("value", samples["values"]), ("weight", samples["weights"])):
        while heading in table.columns:
            heading += "_"
        table[heading] = values
    return table


def of_calls(calls: str) -> "pandas.DataFrame":
    """Return a row for each call."""
    headings, *rows = (line.split(",") for line in calls.splitlines())
    return require("pandas").DataFrame(np.array(rows, float), columns=headings).astype({headings[0]: int})


def inference_data(result: Result, samples: Mapping[str, Array], draws: int | None, model: Model | None) -> Any:
    """Return one chain of draws, chosen by systematic resampling and shuffled."""
    arviz = require("arviz")
    weights = as_probabilities(samples["weights"])
    count = draws or max(int(1 / np.sum(weights**2)), 1)
    rng = np.random.default_rng(result.seed)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.uniform()) / count)
    points = samples["points"][rng.permutation(np.minimum(chosen, len(weights) - 1))]
    variables = {name: points[:, columns] for name, columns in _by_variable(samples["names"]).items()}
    posterior = {name: own[None] for name, own in (model.draws(variables) if model else variables).items()}
    labels = {"dims": model.dims, "coords": model.coords} if model else {}
    if arviz.__version__.startswith("0."):
        data = arviz.from_dict(posterior=posterior, **labels)
    else:
        data = arviz.from_dict({"posterior": posterior}, **labels)
    data.posterior.attrs["inference_library"] = "integray"
    if result.log_estimate is not None:
        data.posterior.attrs["log_evidence"] = result.log_estimate
        data.posterior.attrs["log_evidence_error"] = result.relative_error
    return data


def as_probabilities(weights: Floats) -> Floats:
    """Return the samples' weights, which sum to 1, or raise ValueError if they are not those of a distribution."""
    if not weights.size:
        raise ValueError("No sample was kept, since the integrand was 0 at every point. See the result's warnings.")
    if weights.min() < 0 < weights.max():
        raise ValueError("The integrand changes sign, so it is no density to draw from. Integrate its absolute value.")
    return weights / weights.sum()


def _of_posterior(posterior: Posterior) -> "pandas.DataFrame":
    return _by_coordinate(
        {
            each.name: {"mean": each.mean, "std": each.std} | {f"{100 * own.level:g}%": own for own in each.quantiles}
            for each in posterior.coordinates
        }
    )


def _by_coordinate(coordinates: Mapping[str, Mapping[str, Output]]) -> "pandas.DataFrame":
    rows = {}
    for coordinate, figures in coordinates.items():
        errors = {f"{name} error": figure.standard_error for name, figure in figures.items()}
        rows[coordinate] = {name: figure.estimate for name, figure in figures.items()} | errors
    return require("pandas").DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("coordinate")


def _of_outputs(outputs: Mapping[Any, Output], index: str | tuple[str, ...]) -> "pandas.DataFrame":
    rows = [(output.estimate, output.standard_error, *output.interval) for output in outputs.values()]
    pandas = require("pandas")
    columns = ["estimate", "standard_error", "low", "high"]
    return pandas.DataFrame(rows, pandas.Index(list(outputs), name=index), columns, dtype=float)


def _by_variable(coordinates: Array) -> dict[str, Any]:
    """Return the column of each scalar, and the list of columns of each vector."""
    columns: dict[str, Any] = {}
    for column, coordinate in enumerate(coordinates.tolist()):
        if vector := re.fullmatch(r"(.+)\[\d+\]", coordinate):
            columns.setdefault(vector[1], []).append(column)
        else:
            columns[coordinate] = column
    return columns
