"""Which jobs have a distribution to report, and the measure that it is under."""

from typing import NoReturn

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import Job
from integray.methods.domain import Domain
from integray.methods.domain.interval import Interval
from integray.methods.numerics.points import UniformPoints

# Those whose points spread over the whole domain, whatever the integrand. The others go where it is large.
METHODS = (
    "auto",
    "plain",
    "sobol",
    "lattice",
    "antithetic",
    "stratified",
    "latin_hypercube",
    "orthogonal_array",
    "importance",
)


def _refuse(reason: str) -> NoReturn:
    raise InvalidJob.at("/distribution", reason)


def log_volume(job: Job, domain: Domain) -> float:
    """Return the log volume of the intervals, whose variables count as uniform in the output's distribution.

    It is 0 if the job does not ask for that distribution. InvalidJob is raised if it asks and can have none.
    """
    if job.distribution is None:
        return 0.0
    if job.is_event:
        _refuse("An event is only true or false. Give the quantity that it compares as the integrand.")
    if job.method.name not in METHODS:
        _refuse(f"{job.method.name} cannot estimate the distribution of the output. Use one of {', '.join(METHODS)}.")
    for name, variable in domain.variables.items():
        if isinstance(variable, Interval) and (not variable.is_fixed or variable.infinite_ends.any()):
            _refuse(f"'{name}' cannot be uniform, as its bounds are not two finite numbers. Give it a distribution.")
    centre = domain.place(UniformPoints(np.full((domain.dimension, 1), 0.5)))
    if (volume := float(np.sum(centre.log_jacobian))) == -np.inf:
        _refuse("An interval has no length. Make that variable a parameter.")
    return volume
