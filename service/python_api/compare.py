"""An experiment from Python, with no server."""

import itertools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, Unpack

from integray.api_schemas.errors import JobFailed, validated
from integray.api_schemas.experiments import Experiment, ExperimentRow
from integray.api_schemas.limits import UNLIMITED
from integray.api_schemas.results import JobError, JobView
from integray.service.display.tables import Table, experiment_table
from integray.service.experiments.expansion import Trial, accept_all, expand
from integray.service.experiments.table import build_rows
from integray.service.python_api.integrate import Method, Options, Target, as_limits, integrate
from integray.service.python_api.optional import require
from integray.service.python_api.prepared import Prepared, take_running_options
from integray.service.python_api.result import Result
from integray.service.python_api.translation.job import translate
from integray.service.python_api.translation.keywords import takes_keywords_of
from integray.service.python_api.warning import issue_warnings

if TYPE_CHECKING:
    import pandas

_NO_LIMITS = UNLIMITED.model_copy(update={"body_size": 2**40, "experiment_size": 10**6})
_COLUMNS = ("estimate", "standard_error", "log_estimate", "evaluations", "seconds", "efficiency", "rmse", "coverage")


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found. It prints as a table.

    Examples:
        >>> import integray
        >>> comparison = integray.compare("x**2", {"x": (0, 1)}, methods=["plain", "sobol"], evaluations=1024, rng=1)
        >>> [result.method for result in comparison.results]
        ['plain', 'sobol']
    """

    rows: list[ExperimentRow]
    """One for each method at each point of the grid, with the fields of an experiment's table."""
    results: list[Result | None]
    """Of each row, or None where its job failed."""

    def table(self) -> Table:
        """Return the rows as a table that prints in a terminal and a notebook."""
        return experiment_table(self.rows, next((result.request for result in self.results if result), {}))

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the rows as a table with a column for each parameter of the grid."""
        return require("pandas").DataFrame(map(_record, self.rows))

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


@takes_keywords_of(integrate, but=())
def compare(
    integrand: Target | None = None,
    variables: Any = None,
    *limits: Any,
    methods: Sequence[Method] = (),
    grid: Mapping[Any, Any] | None = None,
    common_random_numbers: bool = False,
    exact: float | Sequence[float] | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Run one integral with several methods, over a grid of parameters, or both.

    Args:
        integrand: As for `integrate`, and so are `variables` and `limits`.
        methods: Names, or mappings with `name` and options. The first is the baseline for efficiency.
        grid: The values to try for each parameter, such as `{"a": [1, 10]}`. Every combination is run.
        common_random_numbers: Give every run the same seed, and not one of its own.
        exact: The known answer. With a grid, a list of one for each point.

    The other keywords are those of `integrate`. A run that fails is a row with an `error`.

    Examples:
        >>> import integray
        >>> comparison = integray.compare(
        ...     lambda x, a: x**a, {"x": (0, 1)}, methods=["plain", "sobol"], grid={"a": [1, 3]},
        ...     evaluations=4096, rng=1,
        ... )
        >>> [(row.method, round(row.estimate, 3)) for row in comparison.rows if row.efficiency > 100]
        [('sobol', 0.5), ('sobol', 0.25)]
    """
    fields: dict[str, Any] = {"integrand": integrand, **options}
    where, warm_start = take_running_options(fields)
    given_limits = as_limits(variables, limits)
    given = fields.pop("parameters", None)
    shared = {} if given is None else {str(name): value for name, value in given.items()}
    scanned = {str(name): _listed(values) for name, values in (grid or {}).items()}
    points = [dict(zip(scanned, values, strict=True)) for values in itertools.product(*scanned.values())]

    first = translate(given_limits, fields | {"parameters": shared | next(iter(points), {})})
    if not (first.code and first.code.attached):  # only then can the formulas show that a name is never used
        first.body["parameters"] = {name: value for name, value in first.body["parameters"].items() if name in shared}
    request = {
        "job": first.body,
        "methods": [methods] if isinstance(methods, str) else list(methods),
        "grid": scanned,
        "common_random_numbers": common_random_numbers,
        "exact": [exact] if isinstance(exact, numbers.Real) else _listed(exact),
    }
    trials = expand(validated(Experiment, request), _NO_LIMITS)
    fields.pop("rng", None)

    def prepare(trial: Trial) -> Prepared:
        own = {name: trial.job[name] for name in ("method", "seed", "exact", "name")}
        parameters = shared | points[trial.combination.point]
        return Prepared.of(translate(given_limits, fields | own | {"parameters": parameters}), warm_start)

    ended = [_run(prepared, where) for prepared in accept_all(trials, prepare)]
    rows = build_rows([trial.combination for trial in trials], [view for view, _ in ended])
    for trial, row in zip(trials, rows, strict=True):
        issue_warnings(row.warnings, f"{trial.job['name']}: ")
    return Comparison(rows, [result for _, result in ended])


def _record(row: ExperimentRow) -> dict[str, Any]:
    figures = {"method": row.label} | {name: getattr(row, name) for name in _COLUMNS}
    figures["warnings"] = ", ".join(warning.code for warning in row.warnings)
    figures["error"] = row.error.message if row.error else ""
    for name, figure in row.figures.items():
        figures |= {name: figure.estimate, f"{name} standard_error": figure.standard_error}
    scanned = {f"parameters.{name}" if name in figures else name: value for name, value in row.parameters.items()}
    return scanned | figures


def _listed(values: Any) -> Any:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else values


def _run(prepared: Prepared, where: dict[str, Any]) -> tuple[JobView, Result | None]:
    view = JobView(id="", status="succeeded", created_at=datetime.now(UTC), request={})
    try:
        result = prepared.run(**where)
    except JobFailed as failure:
        error = JobError(code=failure.code, message=failure.message)
        return view.model_copy(update={"status": "failed", "error": error}), None
    return view.model_copy(update={"result": result}), result
