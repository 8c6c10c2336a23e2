"""The rules for the densities and distribution functions of `scipy.stats`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from integray.methods.formula import log_densities
from integray.methods.formula.functions import ELEMENTWISE, positive, standardised
from integray.methods.graph import Node, apply
from integray.methods.graph.elementwise import maximum, minimum, power
from integray.methods.numerics.normal import LOG_ROOT_TWO_PI
from integray.methods.tracing.stand_in import StandIn, elementwise
from integray.methods.tracing.tape import Tape

Record = Callable[..., Node]
_gamma = log_densities.UNIVARIATE["gamma_logpdf"][0]
_LOG_DENSITIES: dict[str, Record] = {
    **{name.rpartition("_")[0]: record for name, (record, _, _) in log_densities.UNIVARIATE.items()},
    "norm": ELEMENTWISE["norm_logpdf"][0],
    "uniform": log_densities.continuous(lambda z: 0 * z, low=0, high=1)[0],
    "halfnorm": log_densities.continuous(lambda z: np.log(2) - LOG_ROOT_TWO_PI - z * z / 2, low=0)[0],
    "halfcauchy": log_densities.continuous(lambda z: np.log(2 / np.pi) - np.log1p(z * z), low=0)[0],
    "pareto": log_densities.continuous(lambda z, b: np.log(b) - (b + 1) * np.log(z), shapes=1, low=1)[0],
    "chi2": lambda x, df, loc, scale: _gamma(x, df / 2, loc, 2 * scale),
}


def _symmetric(cdf: Record) -> tuple[Record, Record]:
    return cdf, lambda z: cdf(-z)


def _of_log_survival(log_sf: Record) -> tuple[Record, Record]:
    return lambda *given: -np.expm1(log_sf(*given)), lambda *given: np.exp(log_sf(*given))


def _within_unit(z: Node) -> Node:
    return minimum(maximum(z, 0), 1)


_TAILS: dict[str, tuple[Record, Record]] = {
    "norm": _symmetric(lambda z: apply("ndtr", z)),
    "cauchy": _symmetric(lambda z: apply("arctan2", 1, -z) / np.pi),
    "logistic": _symmetric(lambda z: apply("expit", z)),
    "uniform": (_within_unit, lambda z: 1 - _within_unit(z)),
    "expon": _of_log_survival(lambda z: -maximum(z, 0)),
    "weibull_min": _of_log_survival(lambda z, c: -power(maximum(z, 0), c)),
    "pareto": _of_log_survival(lambda z, b: -b * np.log(maximum(z, 1))),
    "lognorm": (
        lambda z, s: apply("ndtr", np.log(maximum(z, 0)) / s),
        lambda z, s: apply("ndtr", -np.log(maximum(z, 0)) / s),
    ),
    "gamma": (lambda z, a: apply("gammainc", a, maximum(z, 0)), lambda z, a: apply("gammaincc", a, maximum(z, 0))),
    "beta": (
        lambda z, a, b: apply("betainc", a, b, _within_unit(z)),
        lambda z, a, b: apply("betainc", b, a, 1 - _within_unit(z)),
    ),
}
"""Each standard form's distribution function and survival function."""


def method_of(tape: Tape, family: Any, method: str, x: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """Do as that method of an unfrozen distribution does."""
    if type(family).__name__ == "multivariate_normal_gen" and method in ("pdf", "logpdf"):
        logs = _multivariate_normal(tape, x, *arguments, **keywords)
        return logs if method == "logpdf" else np.exp(logs)
    name = getattr(family, "name", type(family).__name__)
    record = _record_of(name, method) if type(family).__name__ == f"{name}_gen" else None
    if record is None:
        tape.refuse(f"calls {name}.{method}, which has no rule")
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, arguments, strict=False)) | keywords
    if method.endswith("pmf"):
        return elementwise(tape, record, StandIn.of(tape, x) - given["loc"], *(given[own] for own in names[:-2]))
    return elementwise(tape, record, x, *(given[own] for own in names))


def _record_of(name: str, method: str) -> Record | None:
    if method in ("logpdf", "logpmf"):
        return _LOG_DENSITIES.get(name)
    if method in ("pdf", "pmf") and name in _LOG_DENSITIES:
        return lambda *given: np.exp(_LOG_DENSITIES[name](*given))
    if name == "norm" and method in ("logcdf", "ppf"):
        return ELEMENTWISE[f"norm_{method}"][0]
    if name == "norm" and method == "logsf":
        return lambda *given: apply("log_ndtr", -standardised(*given))
    if method in ("cdf", "sf") and name in _TAILS:
        return functools.partial(_tail, _TAILS[name][method == "sf"])
    return None


def _tail(standard: Record, x: Node, *arguments: Node) -> Node:
    return standard(standardised(x, *arguments[-2:]), *map(positive, arguments[:-2]))


def _multivariate_normal(tape: Tape, x: Any, mean: Any = None, cov: Any = 1.0) -> StandIn:
    deviations = StandIn.of(tape, x) - (0.0 if mean is None else StandIn.of(tape, mean))
    cov = StandIn.of(tape, cov)
    size = max(cov.shape[:1] + np.shape(mean), default=1)
    matrix = tape.node((cov if cov.ndim == 2 else cov * np.eye(size)).ids)
    rows = deviations.ids.reshape(-1, size)
    logs = log_densities.multivariate_normal(
        tape.node(rows if len(rows) > 1 else rows[0]), tape.graph.constant(0), matrix
    )
    return StandIn.of_node(tape, logs, logs.shape)
