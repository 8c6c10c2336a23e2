"""Running one job from Python, with no server."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict

from integray.service.python_api.prepared import Prepared, WarmStart, take_running_options
from integray.service.python_api.result import Result
from integray.service.python_api.translation.job import translate
from integray.service.python_api.translation.keywords import checks_keywords
from integray.service.python_api.warning import issue_warnings

Target = str | Callable[..., Any] | Any
"""A formula, a function, or an expression of SymPy's."""
Method = str | Mapping[str, Any]


class Options(TypedDict, total=False):
    """The keywords of `integrate` that the other calls hand on to it."""

    args: Any
    parameters: Any
    correlation: Mapping[str, Any]
    rtol: float | Sequence[float]
    atol: float | Sequence[float]
    tolerance: float | Mapping[str, float]
    evaluations: float
    max_seconds: float
    device: Literal["cpu", "gpu"]
    rng: Any
    seed: int
    method: Method
    replicates: int
    confidence: float
    expectations: Mapping[str, Target]
    hints: Sequence[Mapping[str, Any]]
    controls: Sequence[Mapping[str, Any]]
    control_fit: Literal["one_shot", "pilot", "cross_fitted"]
    distribution: Mapping[str, Any]
    histograms: Mapping[str, Mapping[str, Any]]
    derivatives: Sequence[str]
    refine: str
    covariance: bool
    nonfinite: Literal["fail", "zero"]
    model_errors: Literal["stop", "failure", "safe"]
    max_call_seconds: float
    keep_calls: bool
    name: str
    labels: Mapping[str, str]
    vectorized: bool
    trace: bool
    warm_start: WarmStart
    ray: bool
    cpus: int
    progress: bool


@checks_keywords
def integrate(
    integrand: Target | None = None,
    variables: Any = None,
    *limits: Any,
    args: Any = (),
    parameters: Any = None,
    correlation: Mapping[str, Any] | None = None,
    rtol: float | Sequence[float] | None = None,
    atol: float | Sequence[float] | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    evaluations: float | None = None,
    max_seconds: float | None = None,
    device: Literal["cpu", "gpu"] = "cpu",
    rng: Any = None,
    seed: int | None = None,
    method: Method = "auto",
    replicates: int = 1,
    confidence: float = 0.95,
    log_integrand: Target | None = None,
    event: Target | None = None,
    limit_state: Target | None = None,
    chain: Mapping[str, Any] | None = None,
    expectations: Mapping[str, Target] | None = None,
    posterior: Mapping[str, Any] | None = None,
    samples: int = 0,
    hints: Sequence[Mapping[str, Any]] | None = None,
    controls: Sequence[Mapping[str, Any]] | None = None,
    control_fit: Literal["one_shot", "pilot", "cross_fitted"] = "one_shot",
    distribution: Mapping[str, Any] | None = None,
    sensitivity: Mapping[str, Any] | None = None,
    histograms: Mapping[str, Mapping[str, Any]] | None = None,
    derivatives: Sequence[str] | None = None,
    refine: str | None = None,
    covariance: bool = True,
    nonfinite: Literal["fail", "zero"] = "fail",
    model_errors: Literal["stop", "failure", "safe"] = "stop",
    max_call_seconds: float | None = None,
    keep_calls: bool | None = None,
    exact: float | None = None,
    name: str | None = None,
    labels: Mapping[str, str] | None = None,
    vectorized: bool = True,
    trace: bool = True,
    warm_start: WarmStart | None = None,
    ray: bool = False,
    cpus: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Integrate a function over intervals, and average it over distributions.

    The same job and seed give the same bits here and on a service.

    Args:
        integrand: A function, a formula or a SymPy expression. A function may take arrays, of shape (n,) for a
            variable and (n, size) for a vector, or one point at a time. `{"umbridge": url}` is a UM-Bridge model.
        variables: The ranges by name, `{"x": (0, 1), "y": (0, lambda x: x), "z": stats.norm(0, 2)}`;
            or a list of ranges, in the order of the function's arguments; or the lower limit.
        limits: The upper limit, after a lower one: `integrate(f, 0, 1)`.
        args: Further arguments for the function, of any type, which follow its variables.
        parameters: Numbers, arrays, pandas columns and tables, which the function takes by name.
        correlation: A Gaussian copula on some of the distributions: their `variables`, a `matrix`, and its `kind`.
        rtol: The wanted half-width of the interval, relative to the estimate; or a list, with one for each output.
        atol: The wanted half-width, in absolute terms. The larger of the two counts.
        tolerance: The same as `rtol`, or `{"relative": r, "absolute": a}`.
        evaluations: The most points at which to evaluate the function, training included. By default 2^20,
            or 2^30 with a tolerance; for a function that proves to take one point at a time, 2^16 or 2^22.
        max_seconds: A limit on wall time. The result is the best that was reached.
        device: `"gpu"` samples and evaluates on an NVIDIA GPU. It needs the extra of that name.
        rng: A seed, or a NumPy generator to draw one from. By default one is drawn, and reported as `result.seed`.
        seed: The same as `rng`.
        method: A method's name, or a mapping with `name` and its options.
        replicates: Independent repeats, which are averaged.
        confidence: The level of the interval.
        log_integrand: In place of the integrand, its logarithm.
        event: In place of the integrand, a comparison, or a function that is positive in the event.
        limit_state: In place of the integrand, a function that is below 0 on failure.
        chain: In place of the integrand and variables, an absorbing Markov chain.
        expectations: Functions or formulas, by name, whose means under the normalised integrand are wanted.
        posterior: `{}`, or `{"quantiles": [...]}`, to summarise the variables under the normalised integrand.
        samples: How many weighted samples to keep.
        hints: Points near the mass, such as `[{"x": 0.3}]`.
        controls: Control variates, each `{"expression": ..., "integral": ...}`.
        control_fit: Where their coefficients come from.
        distribution: The `quantiles`, `shortfalls`, `cdf` and `histogram` wanted of the integrand's value.
        sensitivity: `{}`, for the Sobol' indices of the integrand's value.
        histograms: By name, the formula or function that the integral is split by, `of`, and the bins' `edges`.
        derivatives: The names of parameters with respect to which the answer is to be differentiated.
        refine: The name of a parameter, such as a number of steps. The answer is the limit as it doubles without end.
        covariance: Whether to report the covariance of several outputs.
        nonfinite: Whether a NaN or an infinity fails the job or counts as 0.
        model_errors: For an event: whether an exception, a NaN or a time-out at a point stops the job, or counts as a
            failure or as safe.
        max_call_seconds: The time after which a call of the function counts as such an error.
        keep_calls: Whether to keep every point and its value for `result.calls()`. By default a function's are kept
            if they are at most 10,000.
        exact: A known answer to report the error against.
        name: Free text.
        labels: A mapping of free text.
        vectorized: False calls the function point by point without trying it on arrays first.
        trace: False leaves the function a black box, and never runs a copy of it on stand-ins.
        warm_start: An earlier result, or the path of a saved one, whose learned proposal to start from.
        ray: Run on the Ray that this process has started, or else on a private one for this call.
        cpus: How many of Ray's workers to use; all by default. It implies `ray`.
        progress: Whether to show a bar. By default one appears in a terminal or a notebook.

    Returns:
        The estimate, its error bar and any warnings, which are also issued as `IntegrationWarning`.
        After limits or a list of ranges it unpacks as SciPy's does: `value, error = integrate(f, 0, 1)`.

    Raises:
        InvalidJob: The job cannot be run as written. The message shows what would work.
        JobFailed: The function raised, or was not finite.

    Examples:
        >>> import numpy as np, integray
        >>> value, error = integray.integrate(np.sin, 0, np.pi, rtol=1e-6, rng=1)
        >>> round(value, 5)
        2.0
        >>> triangle = {"x": (0, 1), "y": (0, lambda x: x)}
        >>> result = integray.integrate(lambda x, y, a: a * x * y, triangle, args=(8,), rtol=1e-4, rng=1)
        >>> round(result.estimate, 3)
        1.0
    """
    keywords = dict(locals())
    given_limits = as_limits(keywords.pop("variables"), keywords.pop("limits"))
    where, warm_start = take_running_options(keywords)
    result = Prepared.of(translate(given_limits, keywords), warm_start).run(**where)
    issue_warnings(result.warnings)
    return result


def as_limits(variables: Any, further: Sequence[Any] = ()) -> tuple[Any, ...]:
    """Return the arguments that follow the integrand."""
    if variables is None and not further:
        return ()
    return (variables, *further)
