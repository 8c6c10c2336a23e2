"""The methods, one a module. A module is named after its method and exposes the class as `METHOD`."""

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.importing import import_in_turn
from integray.methods.method import AnyMethod
from integray.methods.problem import Problem


def build_method(problem: Problem) -> AnyMethod:
    """Return the job's method, or raise InvalidJob if it cannot do the job."""
    options = problem.job.method
    method: AnyMethod = import_in_turn(f"{__name__}.{options.name}").METHOD(problem, options)
    if problem.job.evaluations < (smallest := method.smallest_budget()):
        raise InvalidJob.at(
            "/evaluations",
            f"{options.name} needs at least {smallest:,} evaluations for this job. Raise them, or use plain.",
        )
    return method
