"""What there is to say about a job as it was written, whatever the method finds."""

import json
from typing import Any

from integray.api_schemas import variables as schema
from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import Job
from integray.api_schemas.results import ResultWarning
from integray.methods.diagnostics.report import Report
from integray.methods.problem.problem import Problem
from integray.methods.problem.python import PythonIntegrand

_MOST_NAMED = 3


def remarks(problem: Problem) -> Report:
    """Return the warnings about bounds that can be misread, and about how a Python function is called."""
    report = Report()
    if isinstance(problem.integrand, PythonIntegrand):
        report = problem.integrand.report()
    return Report(report.diagnostics | _quantity(problem.job), report.warnings + _ambiguous_bounds(problem.job))


def no_finite_estimate(job: Job) -> JobFailed:
    """Return the failure of a run whose sums overflowed, with only such advice as this job can follow."""
    advice = ["check that the integral exists"]
    if job.integrand is not None:
        advice.append("give its logarithm as log_integrand if its values are huge")
    if job.controls:
        advice.append("leave out the controls")
    if job.chain:
        advice = ["check that the chain is absorbed from every state", "scale its scores down"]
    elif job.method.name == "auto":
        advice.append("use the method sobol, which fits nothing")
    else:
        advice.append("use the method auto")
    mends = f"{', '.join(advice[:-1])}, or {advice[-1]}"
    return JobFailed("not_converged", f"{job.method.name} gave no finite estimate. To mend it, {mends}.")


def _quantity(job: Job) -> dict[str, str]:
    if not job.is_event:
        return {}
    return {"quantity": "probability" if job.is_probability else "volume"}


def _ambiguous_bounds(job: Job) -> list[ResultWarning]:
    readings = [
        _both_readings(name, spec)
        for name, spec in job.variables.items()
        if type(spec) is schema.Interval and _reads_both_ways(spec.bounds)
    ]
    if not readings:
        return []
    return [ResultWarning(code="ambiguous_bounds", message=" ".join(readings[:_MOST_NAMED]))]


def _reads_both_ways(bounds: tuple[Any, Any]) -> bool:
    """Return whether [lows, highs] would also make sense, and give another box, as one range a coordinate."""
    if not all(isinstance(row, list) and len(row) == 2 for row in bounds):
        return False
    first, second = bounds
    return first[1] != second[0] and _may_rise(*first) and _may_rise(*second)


def _may_rise(low: Any, high: Any) -> bool:
    try:
        return float(low) < float(high)
    except (TypeError, ValueError):  # a formula
        return low != high


def _both_readings(name: str, spec: schema.Interval) -> str:
    as_read = list(zip(*spec.bounds, strict=True))
    return (
        f"The bounds of '{name}' were read as lows, then highs: "
        f"{name}[0] in {_written(as_read[0])} and {name}[1] in {_written(as_read[1])}. "
        f'If you meant one range a coordinate, write {{"ranges": {_written(spec.bounds)}}}. '
        f'To keep this reading, write {{"ranges": {_written(as_read)}}}.'
    )


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    return json.dumps(value).removesuffix(".0")
