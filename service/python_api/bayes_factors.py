"""Several models' evidences, held against one another."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from integray.api_schemas.results import Output, Result, ResultWarning
from integray.methods.estimation.intervals import quantile
from integray.methods.estimation.model_odds import LogEvidences
from integray.methods.numerics.arrays import Floats
from integray.methods.results.figures import finite
from integray.service.display.figures import with_error
from integray.service.display.tables import Table, is_doubted
from integray.service.python_api.optional import require

if TYPE_CHECKING:
    import pandas

_NEARLY_CERTAIN = 9.0  # log odds, from which a probability is shown by what it lacks of 1
_FIGURES = ("log_evidence", "log_bayes_factor", "bayes_factor", "probability")


@dataclass(frozen=True)
class ModelRow:
    """Each figure has an `estimate`, a `standard_error` and an `interval`."""

    name: str
    log_evidence: Output
    log_bayes_factor: Output
    bayes_factor: Output
    log_odds: Output
    """Of this model against all the others. It holds where the probability rounds to 0 or 1."""
    probability: Output
    warnings: list[ResultWarning]


@dataclass(frozen=True, repr=False)
class BayesFactors:
    """What `bayes_factors` found. It prints as a table, and gives a model's row by its name.

    A row has `log_evidence`, `log_bayes_factor`, `bayes_factor`, `log_odds` and `probability`. Each has an `estimate`,
    a `standard_error` and an `interval`. The last two are None if the figure rests on a result that is in doubt.

    Examples:
        >>> import integray
        >>> fit = lambda scale: integray.evidence("-x**2/2", {"x": {"distribution": "norm", "scale": scale}})
        >>> models = integray.bayes_factors({"narrow": fit(1), "wide": fit(7)})
        >>> models.against, round(models["wide"].bayes_factor.estimate, 3)
        ('narrow', 0.2)
    """

    rows: list[ModelRow]
    against: str
    """The model that the Bayes factors are taken against."""

    def __getitem__(self, name: str) -> ModelRow:
        return {row.name: row for row in self.rows}[name]

    def table(self) -> Table:
        """Return the rows as a table that prints in a terminal and a notebook."""
        rows = []
        for row in self.rows:
            factor = [_logarithm(row.log_bayes_factor), _exponential(row.log_bayes_factor)]
            if row.name == self.against:
                factor = ["0", "1"]
            rows.append([row.name, _logarithm(row.log_evidence), *factor, _probability(row.log_odds)])
        notes = [f"Warning ({each.code}) in {row.name}: {each.message}" for row in self.rows for each in row.warnings]
        return Table(("model", "log evidence", "log Bayes factor", "Bayes factor", "probability"), rows, notes)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a row for each model, with each figure and its standard error."""
        records: dict[str, dict[str, Any]] = {row.name: {} for row in self.rows}
        for row in self.rows:
            for name in _FIGURES:
                figure = getattr(row, name)
                records[row.name] |= {name: figure.estimate, f"{name}_error": figure.standard_error}
            records[row.name]["warnings"] = ", ".join(warning.code for warning in row.warnings)
        return require("pandas").DataFrame.from_dict(records, orient="index").rename_axis("model")

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def bayes_factors(
    results: Mapping[str, Result] | Sequence[Result],
    *,
    priors: Mapping[str, float] | Sequence[float] | None = None,
    against: str | None = None,
) -> BayesFactors:
    """Return the Bayes factors and the posterior probabilities of several models of the same data.

    Errors of results with different seeds add in quadrature. Those of results with one seed may be correlated, and
    add up whole. Intervals are at the highest of the results' levels.

    Args:
        results: The evidences by the models' names. In a list they go by their jobs' names, or are numbered.
        priors: The models' prior probabilities, or numbers in proportion to them. By default they are equal.
        against: The model that the factors are taken against. By default the one with the largest evidence.

    Raises:
        ValueError: There are fewer than two results, one is not positive, or the priors do not match them.

    Examples:
        >>> import integray
        >>> fit = lambda scale: integray.evidence("-x**2/2", {"x": {"distribution": "norm", "scale": scale}})
        >>> models = integray.bayes_factors({"narrow": fit(1), "wide": fit(7)}, priors={"narrow": 1, "wide": 5})
        >>> round(models["wide"].probability.estimate, 3)
        0.5
    """
    named = _named(results)
    names, found = list(named), list(named.values())
    evidences = LogEvidences(
        np.array([result.log_estimate for result in found]),
        np.array([result.relative_error for result in found]),
        np.unique([str(result.seed) for result in found], return_inverse=True)[1],
    )
    if against is not None and against not in names:
        raise ValueError(f"There is no model {against!r}. Choose `against` from {', '.join(names)}.")
    first = int(evidences.values.argmax()) if against is None else names.index(against)
    log_priors = _log_priors(priors, names)
    freedom = min(result.diagnostics.get("degrees_of_freedom") or math.inf for result in found)
    factor = quantile(max(result.confidence for result in found), freedom)

    def figure(estimate: float, error: float, *resting_on: Result) -> Output:
        if any(is_doubted(result.warnings) for result in resting_on):
            return Output(estimate=estimate, standard_error=None, interval=(None, None))
        ends = estimate - factor * error, estimate + factor * error
        return Output(estimate=estimate, standard_error=error, interval=ends)

    rows = []
    for index, (name, result) in enumerate(named.items()):
        log_evidence = figure(evidences.values[index], evidences.errors[index], result)
        log_factor = figure(*evidences.log_factor(index, first), result, found[first])
        log_odds = figure(*evidences.log_odds(index, log_priors), *found)
        bayes_factor = _mapped(log_factor, np.exp, np.exp)
        probability = _mapped(log_odds, special.expit, lambda odds: special.expit(odds) * special.expit(-odds))
        rows.append(ModelRow(name, log_evidence, log_factor, bayes_factor, log_odds, probability, result.warnings))
    return BayesFactors(rows, names[first])


def _named(results: Mapping[str, Result] | Sequence[Result]) -> dict[str, Result]:
    if isinstance(results, Result) or len(results) < 2:
        raise ValueError('Give at least two results, as in bayes_factors({"line": line, "parabola": parabola}).')
    if not isinstance(results, Mapping):
        names = [getattr(result, "request", {}).get("name") or "" for result in results]
        if not all(names) or len(set(names)) < len(names):
            names = [f"model {index + 1}" for index in range(len(names))]
        results = dict(zip(names, results, strict=True))
    for name, result in results.items():
        if not isinstance(result, Result):
            raise TypeError(f"{name} is a {type(result).__name__}. Give a result of `evidence`, or a job's result().")
        if result.log_estimate is None or result.relative_error is None:
            raise ValueError(f"The estimate of {name} is not positive, so it is no evidence. See its warnings.")
    return {str(name): result for name, result in results.items()}


def _log_priors(priors: Mapping[str, float] | Sequence[float] | None, names: list[str]) -> Floats:
    if priors is None:
        return np.zeros(len(names))
    values = list(priors)
    if isinstance(priors, Mapping):
        by_name = {str(name): value for name, value in priors.items()}
        values = [by_name[name] for name in names] if by_name.keys() == set(names) else []
    weights = np.array(values, float)
    if weights.shape != (len(names),) or not (np.isfinite(weights) & (weights > 0)).all():
        raise ValueError(f"Give `priors` a positive number for each of {', '.join(names)}.")
    return np.log(weights)


@np.errstate(over="ignore", invalid="ignore")
def _mapped(figure: Output, function: Any, slope: Any) -> Output:
    low, high = (None if end is None else finite(function(end)) for end in figure.interval)
    error = None if figure.standard_error is None else finite(slope(figure.estimate) * figure.standard_error)
    return Output(estimate=finite(function(figure.estimate)), standard_error=error, interval=(low, high))


def _logarithm(figure: Output) -> str:
    if figure.standard_error is None:
        return f"about {figure.estimate:.1f}"
    return with_error(figure.estimate, figure.standard_error)


def _exponential(figure: Output) -> str:
    assert figure.estimate is not None
    value, error = float(np.exp(min(figure.estimate, 700))), figure.standard_error or 0.0
    return with_error(value, value * error, figure.estimate, error, doubted=figure.standard_error is None)


def _probability(log_odds: Output) -> str:
    odds, error = log_odds.estimate, log_odds.standard_error
    assert odds is not None
    if odds > _NEARLY_CERTAIN:
        return "about 1" if error is None else f"1 - {_probability(log_odds.model_copy(update={'estimate': -odds}))}"
    relative = error and float(error * special.expit(-odds))
    return _exponential(Output(estimate=special.log_expit(odds), standard_error=relative, interval=(None, None)))
