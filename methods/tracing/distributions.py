"""The rules for the densities and distribution functions of `scipy.stats`."""

import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import special

from integray.methods.formula import log_densities
from integray.methods.formula.functions import ELEMENTWISE, positive, standardised
from integray.methods.graph import Node, apply
from integray.methods.graph.elementwise import maximum, minimum, power, replaced
from integray.methods.numerics.normal import LOG_ROOT_TWO_PI
from integray.methods.tracing.stand_in import StandIn, elementwise, holds_stand_ins
from integray.methods.tracing.tape import Opaque, Tape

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
_OUTSIDE = {
    **dict.fromkeys(["pdf", "pmf"], (0.0, 0.0)),
    **dict.fromkeys(["logpdf", "logpmf"], (-np.inf, -np.inf)),
    **{"cdf": (0.0, 1.0), "sf": (1.0, 0.0), "logcdf": (-np.inf, 0.0), "logsf": (0.0, -np.inf)},
}
"""What each method gives below the support and above it."""


class Reader(Protocol):
    tape: Tape

    def copy(self, value: Any) -> Any: ...


def method_of(reader: Reader, family: Any, method: str, x: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """Do as that method of an unfrozen distribution does."""
    tape, kind = reader.tape, type(family).__name__
    if kind in _MULTIVARIATE and method in ("pdf", "logpdf"):
        logs = _MULTIVARIATE[kind](tape, x, *arguments, **keywords)
        return logs if method == "logpdf" else np.exp(logs)
    name = getattr(family, "name", kind)
    record = _record_of(name, method) if kind == f"{name}_gen" else None
    if record is None and not (method in _OUTSIDE and hasattr(family, "_get_support")):
        tape.refuse(f"calls {name}.{method}, which has no rule")
    names = (family.shapes or "").replace(",", " ").split()
    given = {"loc": 0.0, "scale": 1.0} | dict(zip([*names, "loc", "scale"], arguments, strict=False)) | keywords
    shapes, loc, scale = [given[own] for own in names], given["loc"], given["scale"]
    if record and method.endswith("pmf"):
        return elementwise(tape, record, StandIn.of(tape, x) - loc, *shapes)
    if record:
        return elementwise(tape, record, x, *shapes, loc, scale)
    try:
        standard = _from_its_source(reader, family, method, elementwise(tape, standardised, x, loc, scale), shapes)
    except Opaque:
        if not type(family).__module__.startswith("scipy"):
            raise
        tape.refusal = None
        tape.refuse(f"calls {name}.{method}, which has no rule")
    return standard / scale if method == "pdf" else standard - np.log(scale) if method == "logpdf" else standard


def _from_its_source(reader: Reader, family: Any, method: str, z: Any, shapes: list[Any]) -> Any:
    """Read the standard form by the methods that every subclass of `rv_continuous` or `rv_discrete` defines."""
    shapes = [own if holds_stand_ins(own) else np.asarray(own, float) for own in shapes]
    values, (low, high), is_valid = (
        reader.copy(getattr(family, name))(*first, *shapes)
        for name, first in ((f"_{method}", [z]), ("_get_support", []), ("_argcheck", []))
    )
    below, above = _OUTSIDE[method]
    is_between_counts = np.floor(z) < z if method.endswith("pmf") else False
    for is_outside, value in (
        (z < low, below),
        (z > high, above),
        (is_between_counts, below),
        (np.logical_not(is_valid), np.nan),
    ):
        values = elementwise(reader.tape, replaced, values, is_outside, value)
    return values


def _applied_where(condition: Any, arguments: Any, inside: Any, outside: Any = None, fill_value: Any = None) -> Any:
    arguments = arguments if isinstance(arguments, tuple) else (arguments,)
    if not isinstance(condition, StandIn) and (np.all(condition) or (outside and not np.any(condition))):
        return (inside if np.all(condition) else outside)(*arguments)
    return np.where(condition, inside(*arguments), outside(*arguments) if outside else fill_value)


HELPERS: dict[str, Callable[..., Any]] = {
    "apply_where": _applied_where,
    "_lazywhere": lambda condition, arguments, f, fillvalue=None, f2=None: _applied_where(
        condition, tuple(arguments), f, f2, fillvalue
    ),
    "_lazyselect": lambda conditions, choices, arguments, default=0: np.select(
        conditions[::-1], [own(*arguments) for own in choices[::-1]], default
    ),
}
"""The ways in which SciPy's own densities choose between cases."""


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


def _multivariate_t(tape: Tape, x: Any, loc: Any, shape: Any = 1.0, df: float = 1.0) -> Any:
    size = np.size(loc)
    matrix = np.asarray(shape if np.ndim(shape) == 2 else shape * np.eye(size))
    squares = np.square((StandIn.of(tape, x) - loc) @ np.linalg.inv(np.linalg.cholesky(matrix)).T).sum(-1)
    log_scale = (
        special.gammaln((df + size) / 2) - special.gammaln(df / 2) - np.linalg.slogdet(np.pi * df * matrix)[1] / 2
    )
    return log_scale - (df + size) / 2 * np.log1p(squares.squeeze() / df)


_MULTIVARIATE: dict[str, Callable[..., Any]] = {
    "multivariate_normal_gen": _multivariate_normal,
    "multivariate_t_gen": _multivariate_t,
}
