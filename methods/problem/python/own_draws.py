"""A function that takes `rng`: finding out whether its draws can be coordinates, and giving the job those variables."""

import collections
import itertools
import math
from dataclasses import replace

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import Job, PythonFunction
from integray.api_schemas.variables import Law
from integray.methods.domain import Domain
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem.python.calling import RNG
from integray.methods.problem.python.conventions import Convention, Raised, in_rows, point_by_point
from integray.methods.problem.python.generator import Draw, Randomness, Request
from integray.methods.problem.python.integrand import PythonIntegrand, UserCode, load
from integray.methods.problem.python.returns import BadReturn

_MOST_DRAWS = 4096
_BATCHES = (7, 11)
_SINGLE_POINTS = 5
_MEDIANS = {"norm": 0.0, "expon": math.log(2), "uniform": 0.5}


def with_own_draws(job: Job, code: UserCode) -> tuple[Job, UserCode]:
    """Return the job as it is run. Unless the function's draws are a fixed list, it gains one variable, for a seed."""
    try:
        if not load(code, job).randomness:
            return job, code
    except JobFailed:  # the run will meet this too
        return job, code
    taken = [*job.variables, *job.parameters]
    prefix = next(own for own in (RNG + "_" * k for k in itertools.count(1)) if not any(own in name for name in taken))
    seed = f"{prefix}0"
    seeded = _with_variables(job, {seed: ("uniform", 1)})
    draws = _fixed_draws(seeded, code, seed, prefix)
    if not draws:
        return seeded, replace(code, randomness=Randomness((seed,)))
    variables = {draw.variable: (draw.family, draw.start + draw.size) for draw in draws}
    job = _with_variables(job, variables)
    if draws[0].axis is None:
        assert isinstance(job.target, PythonFunction)
        job = job.model_copy(update={job.target_field: job.target.model_copy(update={"vectorized": False})})
    return job, replace(code, randomness=Randomness(tuple(variables), tuple(draws)))


def _with_variables(job: Job, variables: dict[str, tuple[str, int]]) -> Job:
    laws = {name: Law.model_validate({"distribution": own, "size": size}) for name, (own, size) in variables.items()}
    medians = {name: [_MEDIANS[family]] * size for name, (family, size) in variables.items()}
    return job.model_copy(update={"variables": job.variables | laws, "hints": [own | medians for own in job.hints]})


def _fixed_draws(job: Job, code: UserCode, seed: str, prefix: str) -> list[Draw]:
    """Return the draws if they are the same at every trial point. Those made at one place in the code are a vector."""
    log: list[Request] = []
    rng = np.random.default_rng(1)
    parameters = {name: np.array(value, float) for name, value in job.parameters.items()}
    domain = Domain(job.variables, parameters, attached=code.attached, correlation=job.correlation)
    function = PythonIntegrand(replace(code, randomness=Randomness((seed,), counting=(log, rng))), job, domain)

    def requests(convention: Convention, count: int) -> list[Request] | None:
        values = domain.place(ScorePoints(rng.standard_normal((domain.dimension, count)))).values
        for call in function.calls:
            log.clear()
            before = call.stream.state
            try:
                with code.surroundings(), np.errstate(all="ignore"):
                    convention(call, values, count)
            except (Raised, BadReturn):
                continue
            return log.copy() if call.stream.state == before else None
        return None

    try:
        assert isinstance(job.target, PythonFunction)
        layout = _in_batches(*(requests(in_rows, count) for count in _BATCHES)) if job.target.vectorized else None
        layout = layout or _alone([requests(point_by_point, 1) for _ in range(_SINGLE_POINTS)])
    except JobFailed:
        return []
    if not layout or sum(size for _, size, _ in layout) > _MOST_DRAWS:
        return []
    names: dict[object, str] = collections.defaultdict(lambda: f"{prefix}{len(names)}")
    ends: collections.Counter[str] = collections.Counter()
    draws = []
    for request, size, axis in layout:
        name = names[request.family, request.site]
        draws.append(Draw(request.family, name, ends[name], size, axis))
        ends[name] += size
    return draws


Layout = list[tuple[Request, int, int | None]]
"""Each draw, with its size for one point and the axis of the points."""


def _in_batches(few: list[Request] | None, more: list[Request] | None) -> Layout | None:
    if not few or not more or len(few) != len(more):
        return None
    layout: Layout = []
    for small, large in zip(few, more, strict=True):
        pairs = list(itertools.zip_longest(small.shape, large.shape))
        axes = [axis for axis, (a, b) in enumerate(pairs) if a != b]
        if small.site != large.site or len(axes) != 1 or pairs[axes[0]] != _BATCHES or not math.prod(small.shape):
            return None
        layout.append((small, math.prod(small.shape) // _BATCHES[0], axes[0]))
    return layout


def _alone(seen: list[list[Request] | None]) -> Layout | None:
    if not seen[0] or any(own != seen[0] for own in seen) or not all(math.prod(own.shape) for own in seen[0]):
        return None
    return [(request, math.prod(request.shape), None) for request in seen[0]]
