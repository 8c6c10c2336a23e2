"""The rules for functions of numbers: NumPy's and SciPy's ufuncs, `math`, `cmath` and Python's own."""

import builtins
import cmath
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from integray.methods.formula.functions import ELEMENTWISE
from integray.methods.graph import OPS, Node, apply
from integray.methods.graph.elementwise import not_equal, replaced
from integray.methods.tracing.stand_in import RULES, StandIn, elementwise
from integray.methods.tracing.tape import Tape

_TRUTHS = {name for name in OPS if name.startswith(("less", "greater", "equal", "not_equal", "logical"))}
_RECORDS: dict[str, Callable[..., Node]] = {
    **{name: functools.partial(apply, name) for name, op in OPS.items() if op.kind == "elementwise"},
    **{name: record for name, (record, _, _) in ELEMENTWISE.items()},
    "conjugate": ELEMENTWISE["conj"][0],
    "float_power": ELEMENTWISE["power"][0],
    "positive": lambda x: x,
    "reciprocal": lambda x: 1 / x,
    "log_expit": lambda x: -np.logaddexp(0, -x),
    "rgamma": lambda x: 1 / apply("gamma", x),
    "cosm1": lambda x: -2 * np.square(np.sin(x / 2)),
    "exprel": lambda x: replaced(np.expm1(x) / x, ~not_equal(x, 0), 1),
    "exp10": lambda x: apply("power", 10, x),
    "entr": lambda x: replaced(-apply("xlogy", x, x), x < 0, -np.inf),
    "copysign": lambda x, sign: replaced(abs(x), sign < 0, -abs(x)),
    "phase": ELEMENTWISE["angle"][0],
    **dict.fromkeys(["radians", "deg2rad"], lambda x: x * (math.pi / 180)),
    **dict.fromkeys(["degrees", "rad2deg"], lambda x: x * (180 / math.pi)),
}
_TESTS: dict[str, Callable[..., Node]] = {
    "isnan": lambda x: not_equal(x, x),
    "isinf": lambda x: abs(x) >= np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
}
_ON_BITS = {
    np.bitwise_and: "logical_and",
    np.bitwise_or: "logical_or",
    np.invert: "logical_not",
    np.bitwise_xor: "not_equal",
}
_MOST_NODES = 64
_LARGEST = float(np.finfo(float).max)
_KEEPING_TRUTH = ("multiply", "maximum", "minimum")
# These differ from a formula's functions of the same name.
_UNLIKE = {math: ("remainder", "factorial", "gamma"), special: ("factorial", "round"), np: (), cmath: ()}


def _by_name(name: str, tape: Tape, *operands: Any) -> StandIn:
    if name in _TESTS:
        return elementwise(tape, _TESTS[name], *operands, is_truth=True)
    are_truths = all(getattr(own, "is_truth", False) for own in (operands[1:] if name == "where" else operands))
    if are_truths and name == "add":  # that is `or` in NumPy, and a count in Python
        tape.refuse("adds two truth values")
    is_truth = name in _TRUTHS or (are_truths and name in (*_KEEPING_TRUTH, "where"))
    return elementwise(tape, _RECORDS[name], *operands, is_truth=is_truth)


def _on_bits(name: str, tape: Tape, *operands: Any) -> StandIn:
    if not all(StandIn.of(tape, own).is_truth for own in operands):
        tape.refuse("works on the bits of a number")
    return _by_name(name, tape, *operands)


def _of_complex(name: str, tape: Tape, *operands: Any) -> StandIn:
    return _by_name(name, tape, *(own + 0j for own in operands))


def _extreme(name: str, tape: Tape, *values: Any) -> Any:
    return functools.reduce(getattr(np, name), values if len(values) > 1 else values[0])


def _rounded(tape: Tape, x: Any, decimals: int = 0) -> Any:
    return np.rint(x * 10.0**decimals) / 10.0**decimals if decimals else np.rint(x)


def _clipped(tape: Tape, x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, end in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        x = x if end is None else limit(x, end)
    return x


def _selected(tape: Tape, conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = np.where(condition, choice, default)
    return default


def _in_pieces(tape: Tape, x: Any, conditions: Any, pieces: Any) -> Any:
    conditions = conditions if isinstance(conditions, list | tuple) else [conditions]
    values = [own(x) if callable(own) else own for own in pieces]
    return _selected(tape, conditions[::-1], values[: len(conditions)][::-1], *values[len(conditions) :])


def _interpolated(tape: Tape, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """A sum of hats is exactly 0 where the table is, and has tight bounds."""
    nodes, x = np.asarray(xp, float), StandIn.of(tape, x)
    if not 1 < len(nodes) <= _MOST_NODES or not (np.diff(nodes) > 0).all():
        tape.refuse(f"calls interp on a table that does not rise through 2 to {_MOST_NODES} nodes")
    widths, offsets = np.diff(nodes), np.clip(x, nodes[0], nodes[-1])[..., None] - nodes
    hats = np.maximum(1 + np.minimum(offsets / np.r_[1, widths], -offsets / np.r_[widths, 1]), 0)
    values = np.sum(hats * StandIn.of(tape, fp), -1)
    values = values if left is None else np.where(x < nodes[0], left, values)
    return values if right is None else np.where(x > nodes[-1], right, values)


def _made_finite(tape: Tape, x: Any, nan: float = 0.0, posinf: float = _LARGEST, neginf: float = -_LARGEST) -> Any:
    def record(own: Node) -> Node:
        return replaced(
            replaced(replaced(own, not_equal(own, own), nan), own > _LARGEST, posinf), own < -_LARGEST, neginf
        )

    return elementwise(tape, record, x)


def _orthogonal(step: Callable[[int, Any], tuple[Any, float]], tape: Tape, degree: Any, x: Any) -> Any:
    """`step` gives the factors of the last two polynomials in the next."""
    before, last = 0.0, np.ones_like(x)
    for n in range(operator.index(degree)):
        factor, other = step(n, x)
        before, last = last, factor * last - other * before
    return last


def _number(tape: Tape, x: StandIn) -> StandIn:
    return StandIn(tape, x.ids.item())


for _module, _unlike in _UNLIKE.items():
    for _name in [*_RECORDS, *_TESTS]:
        if _name not in _unlike and callable(_function := getattr(_module, _name, None)):
            _is_analytic = _module is cmath and _name not in _TESTS
            RULES[_function] = functools.partial(_of_complex if _is_analytic else _by_name, _name)
RULES |= {function: functools.partial(_on_bits, name) for function, name in _ON_BITS.items()}
RULES |= {
    math.gamma: functools.partial(_by_name, "gamma"),
    math.hypot: lambda tape, *sides: functools.reduce(np.hypot, sides),
    math.fsum: lambda tape, terms: sum(terms),
    math.prod: lambda tape, factors, start=1: math.prod(factors, start=start),
    builtins.max: functools.partial(_extreme, "maximum"),
    builtins.min: functools.partial(_extreme, "minimum"),
    builtins.float: _number,
    builtins.int: lambda tape, x: np.trunc(_number(tape, x)),
    builtins.bool: lambda tape, x: _number(tape, x) != 0,
    builtins.complex: lambda tape, real, imag=0: real + 1j * imag,
    builtins.all: lambda tape, values: np.all(StandIn.of(tape, list(values))),
    builtins.any: lambda tape, values: np.any(StandIn.of(tape, list(values))),
    special.eval_legendre: functools.partial(_orthogonal, lambda n, x: ((2 * n + 1) / (n + 1) * x, n / (n + 1))),
    special.eval_laguerre: functools.partial(_orthogonal, lambda n, x: ((2 * n + 1 - x) / (n + 1), n / (n + 1))),
    special.eval_chebyt: functools.partial(_orthogonal, lambda n, x: (2 * x if n else x, 1)),
    special.eval_hermite: functools.partial(_orthogonal, lambda n, x: (2 * x, 2 * n)),
    special.eval_hermitenorm: functools.partial(_orthogonal, lambda n, x: (x, n)),
    np.round: _rounded,
    np.clip: _clipped,
    np.select: _selected,
    np.piecewise: _in_pieces,
    np.interp: _interpolated,
    np.nan_to_num: _made_finite,
    np.nansum: lambda tape, x, axis=None: np.sum(_made_finite(tape, x, 0.0, np.inf, -np.inf), axis),
    math.dist: lambda tape, p, q: np.linalg.norm(StandIn.of(tape, p) - StandIn.of(tape, q)),
    np.polyval: lambda tape, coefficients, x: functools.reduce(lambda total, own: total * x + own, coefficients),
}
