"""Exponential tilting: a variable's density times exp(θ·x), which for these families is known in closed form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from integray.api_schemas import variables as schema
from integray.api_schemas.errors import InvalidJob
from integray.methods.domain.argument import Argument, Scope
from integray.methods.domain.domain import build_variable
from integray.methods.domain.moments import with_scipy_arguments
from integray.methods.domain.variable import Placed, Variable
from integray.methods.formula import Names
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import Points

Arguments = dict[str, Floats]


def _gamma(given: Arguments, theta: Floats, unit: float = 1.0) -> Arguments:
    return {"scale": given["scale"] / (1 - theta * given["scale"] * unit)}


def _trials(given: Arguments, theta: Floats) -> Arguments:
    return {"p": given["p"] / (given["p"] + (1 - given["p"]) * np.exp(-theta))}


def _waiting(given: Arguments, theta: Floats) -> Arguments:
    return {"p": 1 - (1 - given["p"]) * np.exp(theta)}


def _correlated(given: Arguments, theta: Floats) -> Arguments:
    if given["cov"].ndim == 2:
        return {"mean": given["mean"] + given["cov"] @ theta}
    return {"mean": given["mean"] + given["cov"] * theta}


_CHANGES: dict[str, Callable[[Arguments, Floats], Arguments]] = {
    "norm": lambda given, theta: {"loc": given["loc"] + theta * given["scale"] ** 2},
    "multivariate_normal": _correlated,
    "expon": _gamma,
    "gamma": _gamma,
    "erlang": _gamma,
    "chi2": lambda given, theta: _gamma(given, theta, unit=2.0),
    "poisson": lambda given, theta: {"mu": given["mu"] * np.exp(theta)},
    "bernoulli": _trials,
    "binom": _trials,
    "geom": _waiting,
    "nbinom": _waiting,
}
_DEFAULTS = {name: np.array(value) for name, value in {"loc": 0.0, "scale": 1.0, "mean": 0.0, "cov": 1.0}.items()}


class TiltedUniform(Variable):
    """An exponential distribution that starts at the favoured end and is cut off at the other."""

    def __init__(self, ends: Floats, theta: Floats, size: int | None) -> None:
        self.size = size
        self._low = ends.min(axis=0)[:, None]
        self._high = ends.max(axis=0)[:, None]
        self._rising = theta.reshape(-1, 1) > 0
        self._length = self._high - self._low
        self._decay = np.maximum(abs(theta.reshape(-1, 1)) * self._length, 1e-100)

    def place(self, points: Points, rows: slice, scope: Scope) -> Placed:
        depth = -np.log1p(points.uniforms(rows) * np.expm1(-self._decay)) / self._decay * self._length
        return Placed(np.where(self._rising, self._high - depth, self._low + depth))

    def locate(self, values: Floats, scope: Scope) -> tuple[Floats, Floats]:
        lower = np.expm1(-self._decay * self._depth(values)) / np.expm1(-self._decay)
        return lower, 1 - lower

    def log_density(self, values: Floats, scope: Scope) -> Floats:
        depth = self._depth(values)
        logs = np.log(self._decay / -np.expm1(-self._decay) / self._length) - self._decay * depth
        return np.where((depth >= 0) & (depth <= 1), logs, -np.inf).sum(axis=0)

    def _depth(self, values: Floats) -> Floats:
        return np.where(self._rising, self._high - values, values - self._low) / self._length


def tilted(
    spec: schema.Interval | schema.Law | schema.Process, size: int | None, tilt: Any, names: Names, pointer: str
) -> Variable:
    """Return the job's variable `spec`, tilted. `names` holds the parameters and the earlier variables."""
    if isinstance(spec, schema.Process):
        raise InvalidJob.at(pointer, 'A process has no tilt. Give this proposal a shifted norm under "variables".')

    def constant(value: Any) -> Floats:
        numbers = Argument(value, names, pointer).constant
        if numbers is None or not np.isfinite(numbers).all():
            raise InvalidJob.at(
                pointer,
                "A tilt, and the bounds or arguments of its variable, must be finite and free of other variables. "
                'Give this proposal a distribution under "variables" instead.',
            )
        return numbers[..., 0]

    theta = constant(tilt)
    width = size or 1
    if theta.shape not in ((), (size,)):
        raise InvalidJob.at(pointer, f"Give a number{f' or {size} of them' if size else ''}.")
    if isinstance(spec, schema.Interval):
        return TiltedUniform(np.array([np.broadcast_to(constant(end), width) for end in spec.bounds]), theta, size)
    if "truncate" not in spec.arguments:
        spec = with_scipy_arguments(spec, names, pointer)
    arguments = {name: constant(value) for name, value in spec.arguments.items()}
    given = _DEFAULTS | arguments
    if spec.distribution == "uniform":
        ends = given["loc"], given["loc"] + given["scale"]
        return TiltedUniform(np.array([np.broadcast_to(end, width) for end in ends]), theta, size)
    if spec.distribution not in _CHANGES:
        raise InvalidJob.at(
            pointer,
            f"{spec.distribution} has no tilt in closed form; finite intervals, uniform, {', '.join(_CHANGES)} do. "
            'Give this proposal a distribution under "variables" instead.',
        )
    if spec.distribution == "multivariate_normal":
        theta = np.broadcast_to(theta, width)
    with np.errstate(all="ignore"):
        arguments |= _CHANGES[spec.distribution](given, theta)
    try:
        changed = schema.Law.model_validate({"distribution": spec.distribution, "size": size, **arguments})
        return build_variable(changed, names, pointer)
    except ValueError:
        raise InvalidJob.at(
            pointer, "exp(tilt·x) has no finite mean under this distribution. Use a smaller tilt."
        ) from None
