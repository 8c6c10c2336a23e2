"""The methods, one a module. A module is named after its method and exposes the class as `METHOD`."""

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.importing import import_in_turn
from integray.methods.algorithms.shared.differentiated import Differentiated
from integray.methods.algorithms.shared.multilevel import Multilevel
from integray.methods.algorithms.shared.pick_freeze import PickFreeze
from integray.methods.method import AnyMethod
from integray.methods.problem import Problem


def build_method(problem: Problem) -> AnyMethod:
    """Return the job's method, or raise InvalidJob if it cannot do the job."""
    options = problem.job.method
    method: AnyMethod
    if problem.job.sensitivity:
        method = PickFreeze(problem, options)
    elif problem.job.refine:
        method = Multilevel(problem, options)
    else:
        method = import_in_turn(f"{__name__}.{options.name}").METHOD(problem, options)
    if problem.job.derivatives:
        method = Differentiated(method)
    if problem.job.evaluations < (smallest := method.smallest_budget()):
        advice = "" if problem.job.sensitivity or problem.job.refine or problem.job.derivatives else ", or use plain"
        raise InvalidJob.at(
            "/evaluations",
            f"{options.name} needs at least {smallest:,} evaluations for this job. Raise them{advice}.",
        )
    return method
