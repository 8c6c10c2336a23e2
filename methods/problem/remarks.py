"""What there is to say about a job as it was written, whatever the method finds."""

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import Job
from integray.methods.diagnostics.report import Report
from integray.methods.problem.problem import Problem
from integray.methods.problem.python import PythonIntegrand
from integray.methods.problem.python.traced import TracedIntegrand


def remarks(problem: Problem) -> Report:
    """Return what an event's answer measures, and how a Python function is called."""
    report = Report()
    if isinstance(problem.integrand, PythonIntegrand | TracedIntegrand):
        report = problem.integrand.report()
    return Report(
        {"integrand": "graph" if problem.formula else "black box"} | report.diagnostics | _quantity(problem.job),
        report.warnings,
    )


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
