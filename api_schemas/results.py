"""What the service says about a job."""

from datetime import datetime
from typing import Any, Literal

from integray.api_schemas.base import Answer

Status = Literal["pending", "running", "succeeded", "failed", "cancelled"]
ENDED: tuple[Status, ...] = ("succeeded", "failed", "cancelled")
WarningCode = Literal[
    "no_signal",
    "heavy_tail",
    "stages_disagree",
    "low_ess",
    "not_converged",
    "control_disagrees",
    "tolerance_not_met",
    "not_vectorized",
    "model_errors",
    "reseeds",
]
_IN_STORED_RESULTS = ("ambiguous_bounds", "unused_parameter")  # such jobs are refused now
CAUTIONS = ("tolerance_not_met", "not_vectorized", "model_errors", *_IN_STORED_RESULTS)
"""With these the interval holds, but the job may not be the one that was meant. The others put it in doubt."""
Phase = Literal["pilot", "training", "counting"]


class ResultWarning(Answer):
    """A reason to doubt the result, or to check the job. The message says what to try."""

    code: WarningCode | str
    """A later release may add codes. Take one that you do not know as a reason for doubt."""
    message: str


class ReplicateResult(Answer):
    estimate: float | None
    standard_error: float | None


class Output(ReplicateResult):
    interval: tuple[float | None, float | None]


class Quantile(Output):
    """A figure is null where too few points fell to find it."""

    level: float


class CdfPoint(Output):
    """The chance that the integrand is at most `value`."""

    value: float


class Bin(Output):
    """The chance, or the part of the integral, from `low` to below `high`. The last bin includes its `high`."""

    low: float
    high: float


class Distribution(Answer):
    quantiles: list[Quantile]
    cdf: list[CdfPoint]
    histogram: list[Bin]
    shortfalls: list[Quantile] = []
    """For each level, the mean of the quantiles above it."""


class Coordinate(Answer):
    """One scalar variable, or one entry of a vector, under the normalised integrand."""

    name: str
    mean: Output
    std: Output
    quantiles: list[Quantile]


class Posterior(Answer):
    effective_sample_size: float
    coordinates: list[Coordinate]
    correlation: list[list[float | None]]
    """Of the coordinates, in their order. It is null for one that does not vary."""
    correlation_standard_error: list[list[float | None]] | None = None
    """Of each of those. It is null above 64 coordinates."""


class Sensitivity(Answer):
    """The Sobol' indices of one scalar variable, or of one entry of a vector, as shares of the variance."""

    name: str
    first_order: Output
    """What knowing it alone would remove."""
    total: Output
    """What would be left if all the others were known."""


class DesignPoint(Answer):
    """The likeliest point of one region of failure."""

    point: dict[str, float | None]
    """The value of each scalar variable, and of each entry of a vector."""
    beta: float
    """Its distance from the origin in normal scores, negative if the origin is on the failing side."""
    share: float
    """The region's part of the probability."""
    importance: dict[str, float]
    """The squared direction cosines, which sum to 1."""


class FailurePlane(Answer):
    """The failure region, projected on its two leading directions in normal scores."""

    directions: list[dict[str, float]]
    """The largest entries of each of the two unit vectors."""
    points: list[list[float]]
    """Failures, drawn in proportion to their probability."""
    design_points: list[list[float]]


class Reliability(Answer):
    beta: float | None = None
    """−Φ⁻¹(estimate). It is null if the estimate is 0 or 1, as is an end of its interval that is infinite."""
    beta_interval: tuple[float | None, float | None] = (None, None)
    importance: dict[str, float] = {}
    """The design points' importance factors, averaged by their shares."""
    design_points: list[DesignPoint] = []
    """The likeliest region first. There are none if the method kept no point that failed."""
    plane: FailurePlane | None = None


class ErrorTerm(Answer):
    """Noise and floors add in squares. The biases add up, and their sum then joins those in the same way."""

    source: str
    kind: Literal["noise", "floor", "bias"]
    size: float | None


class Result(Answer):
    """A figure too large for double precision is null; `log_estimate` and `relative_error` still hold."""

    estimate: float | None
    variance: float | None
    standard_error: float | None
    interval: tuple[float | None, float | None]
    confidence: float
    log_estimate: float | None
    """Null unless the estimate is positive."""
    relative_error: float | None
    """The standard error over |estimate|."""
    evaluations: int
    """Integrand calls over all replicates."""
    seconds: float
    method: str
    seed: int | None = None
    """The job's. Null in a result that was stored without one, whose request has it."""
    replicates: list[ReplicateResult]
    warnings: list[ResultWarning] = []
    error_terms: list[ErrorTerm] = []
    """What the standard error is made of, largest first. Empty in a result that was stored without them."""
    diagnostics: dict[str, Any] = {}
    outputs: list[Output] | None = None
    """With several outputs, all of them. A complex value is two: real, then imaginary."""
    covariance: list[list[float | None]] | None = None
    """Of the outputs' estimates."""
    expectations: dict[str, Output] | None = None
    """Means under the normalised integrand. An interval has null ends if the integral might be 0."""
    derivatives: dict[str, Output] | None = None
    """Of the first output, with respect to each parameter that the job names, or to each of its entries."""
    log_derivatives: dict[str, Output] | None = None
    """The same of its logarithm. They hold even where the answer is too small for double precision."""
    posterior: Posterior | None = None
    """Of the variables under the normalised first output."""
    distribution: Distribution | None = None
    """Of the first output under the variables' distribution."""
    sensitivity: list[Sensitivity] | None = None
    """Of the first output, in the order of the variables."""
    histograms: dict[str, list[Bin]] | None = None
    """The first output's integral over each bin."""
    reliability: Reliability | None = None
    """Of an event or a limit state over distributions alone."""

    def further_figures(self) -> dict[str, Output]:
        """Return every figure but the first output and the posterior's, each by a name that says what it is."""
        figures = {f"output {index}": output for index, output in enumerate(self.outputs or []) if index}
        figures |= {f"mean of {name}": output for name, output in (self.expectations or {}).items()}
        figures |= {f"d/d{name}": output for name, output in (self.derivatives or {}).items()}
        if spread := self.distribution:
            figures |= {f"quantile {each.level:.12g}": each for each in spread.quantiles}
            figures |= {f"shortfall {each.level:.12g}": each for each in spread.shortfalls}
            figures |= {f"cdf at {each.value:.12g}": each for each in spread.cdf}
        for entry in self.sensitivity or []:
            figures |= {f"first-order {entry.name}": entry.first_order, f"total {entry.name}": entry.total}
        for name, bins in (self.histograms or {}).items():
            figures |= {f"{name} from {each.low:.12g}": each for each in bins}
        return figures


class Progress(Answer):
    fraction: float = 0.0
    evaluations: int = 0
    estimate: float | None = None
    standard_error: float | None = None
    phase: Phase | str | None = None
    """While it runs: a `pilot` that sizes the run, `training`, or `counting` the points that make the result."""
    is_counted: bool = False
    """Whether the estimate so far rests on points that count. Before that it is a pilot's or a training stage's."""
    has_calls: bool = False
    """Whether it has kept any of its calls, which can be downloaded as CSV."""
    seconds_left: float | None = None
    """At the recent pace. Null until that is known."""
    log_estimate: float | None = None
    relative_error: float | None = None
    warnings: list[ResultWarning] = []
    """What the checks of a finished result say of the estimate so far. One that is not yet counted is never sure."""
    queue_position: int | None = None
    """While it is pending, its place among its owner's pending jobs, from 1."""


class StageRow(Answer):
    replicate: int
    """Counts from 0, as the result's list of replicates does."""
    stage: int
    """Counts from 1."""
    weight: float
    """0 for a training stage."""
    estimate: float | None
    variance: float | None
    evaluations: int
    log_estimate: float | None = None
    """With `relative_error`, it holds where the estimate or its variance is beyond double precision."""
    relative_error: float | None = None


class StageList(Answer):
    stages: list[StageRow]


class JobError(Answer):
    code: str
    message: str


class JobView(Answer):
    id: str
    status: Status
    owner: str | None = None
    """The user who posted it, on a service with `--users`."""
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    request: dict[str, Any]
    """The job as accepted, with its defaults and seed filled in."""
    progress: Progress = Progress()
    result: Result | None = None
    error: JobError | None = None
    omitted: list[str] = []
    """In a list, pointers to the large parts that were left out. GET the job for them."""


class JobList(Answer):
    jobs: list[JobView]
    next_page_token: str | None = None


class MethodInfo(Answer):
    name: str
    summary: str
    options: dict[str, Any]
    """JSON Schema."""


class MethodList(Answer):
    methods: list[MethodInfo]
