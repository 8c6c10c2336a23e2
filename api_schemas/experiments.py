"""An experiment: one job across methods and a grid of parameters, and the table that compares the runs."""

import math
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from integray.api_schemas.base import Answer, Request, reject
from integray.api_schemas.job import Job, Text
from integray.api_schemas.options import MethodChoice
from integray.api_schemas.results import JobError, Output, ResultWarning, Status
from integray.api_schemas.variables import Name, Numbers

_EXAMPLE: dict[str, Any] = {
    "job": {"integrand": "exp(-sum(x**2)/a**2)", "variables": {"x": {"bounds": [0, 1], "size": 4}}},
    "methods": ["plain", "sobol"],
    "grid": {"a": [0.5, 1, 2]},
}


class Experiment(Request):
    """Runs `job` with every method at every point of the grid."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: Text | None = None
    """By default the job's name."""
    job: Job
    methods: list[MethodChoice] = []
    """The first is the baseline for efficiency. By default the job's own method."""
    grid: dict[Name, Annotated[list[Numbers], Field(min_length=1)]] = {}
    """The values to try for each parameter. Every combination is a point; the last parameter varies fastest."""
    common_random_numbers: bool = False
    """Give every run the job's seed. Otherwise each gets a seed of its own, derived from the job's."""
    exact: list[float] | None = None
    """The known answer at each point of the grid, in place of the job's one `exact`."""

    @model_validator(mode="after")
    def _check_exact(self) -> Self:
        points = math.prod(map(len, self.grid.values()))
        if self.exact is not None and len(self.exact) != points:
            reject("exact", f"There are {len(self.exact)} answers for {points:,} grid points. Give one a point.")
        if self.exact is None and self.job.exact is not None and points > 1:
            fault = f"The job has one exact answer, and the grid {points:,} points."
            reject("grid", f'{fault} Move "exact" from the job to the experiment, as a list with one a point.')
        return self


class Combination(Answer):
    """One method at one point of the grid."""

    method: str
    label: str
    """The method with the options that were changed, such as `vegas(stages=5)`. No two methods share one."""
    point: int
    """The point's place in the grid, from 0."""
    parameters: dict[str, Any]
    """The grid's values at this point."""
    baseline: bool
    """Whether this is the first method, which the others at the point are measured against."""
    exact: float | None = None


class ExperimentRow(Combination):
    """A figure is null until the job has succeeded, and when double precision cannot hold it."""

    job_id: str
    status: Status
    estimate: float | None = None
    standard_error: float | None = None
    interval: tuple[float | None, float | None] = (None, None)
    log_estimate: float | None = None
    relative_error: float | None = None
    evaluations: int | None = None
    seconds: float | None = None
    """The time for which the job had workers."""
    variance_per_evaluation: float | None = None
    """The variance times the evaluations."""
    efficiency: float | None = None
    """The baseline's variance per evaluation over this row's. Null if either reports no variance at all."""
    rmse: float | None = None
    """Root mean square error of one replicate against `exact`."""
    coverage: float | None = None
    """The share of the replicates whose own interval holds `exact`."""
    figures: dict[str, Output] = {}
    """The job's other outputs, means, derivatives, quantiles, indices and bins, by name."""
    warnings: list[ResultWarning] = []
    error: JobError | None = None


def figure_names(rows: Iterable[ExperimentRow]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.figures))


class ExperimentSummary(Answer):
    id: str
    name: str | None = None
    owner: str | None = None
    status: Status
    """Once every job has ended: `cancelled` if any was, or else `failed` if any did, or else `succeeded`."""
    created_at: datetime
    finished_at: datetime | None = None
    jobs: dict[Status, int]
    """How many of its jobs have each status."""
    fraction: float = 0.0
    """The mean of its jobs' fractions. One that has ended counts as 1."""


class ExperimentView(ExperimentSummary):
    request: dict[str, Any]
    """The experiment as accepted, with its defaults and seed filled in."""
    rows: list[ExperimentRow]
    """Point by point, and within a point in the order of `methods`."""


class ExperimentList(Answer):
    experiments: list[ExperimentSummary]
    next_page_token: str | None = None
