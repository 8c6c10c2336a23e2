"""Reading a JAX function: JAX traces it, and its program is then run on stand-ins.

A step on fixed numbers is left to JAX, and so is one that only moves entries about, which it does to their ids.
JAX is never imported here. A function that uses it has done that.
"""

import contextlib
import functools
import operator
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from integray.methods.tracing.stand_in import StandIn, holds_stand_ins
from integray.methods.tracing.tape import Tape

_MOST_FACTORED = 64
_OF_ONE = "reshape broadcast_in_dim squeeze slice dynamic_slice gather rev transpose split unstack tile"
_MOVING = dict.fromkeys(_OF_ONE.split(), slice(1)) | dict.fromkeys(["concatenate", "stack", "pad"], slice(None))
"""For each step that moves entries, the operands that hold them. The others are positions."""
_MOVING |= {"dynamic_update_slice": slice(2), "scatter": slice(0, 3, 2)}
_AS_IN_NUMPY = "exp exp2 expm1 log log1p sqrt cbrt square sign floor ceil abs"
_AS_IN_NUMPY += " sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh"
_AS_IN_PYTHON = "add sub mul neg pow eq ne lt le gt ge"
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint")
# These are sharper and shorter as one step than as JAX writes them out.
_KNOWN_CALLS = {"logaddexp": np.logaddexp, "log_ndtr": special.log_ndtr, "xlogy": special.xlogy}
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    **{name: getattr(operator, name) for name in _AS_IN_PYTHON.split()},
    **dict.fromkeys(["copy", "stop_gradient", "name"], lambda x: x),
    "add_any": operator.add,
    "div": operator.truediv,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "is_finite": np.isfinite,
    "rsqrt": lambda x: x**-0.5,
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
    "logistic": special.expit,
    "lgamma": special.gammaln,
    "digamma": special.psi,
    "erf": special.erf,
    "erfc": special.erfc,
    "erf_inv": special.erfinv,
    "igamma": special.gammainc,
    "igammac": special.gammaincc,
    "regularized_incomplete_beta": special.betainc,
    "bessel_i0e": special.i0e,
    "bessel_i1e": special.i1e,
}
_REDUCTIONS: dict[str, Any] = {
    "sum": np.sum,
    "prod": np.prod,
    "max": np.max,
    "min": np.min,
    "and": np.all,
    "or": np.any,
}


def is_of_jax(value: Any) -> bool:
    return type(value).__module__.startswith("jax")


def in_double_precision() -> contextlib.AbstractContextManager[Any]:
    """Keep JAX, if it is in use, from rounding the points to single precision. It holds for this thread alone."""
    enable = getattr(sys.modules.get("jax"), "enable_x64", None)
    return contextlib.nullcontext() if enable is None else enable(True)


def call_on(tape: Tape, function: Callable[[Mapping[str, Any]], Any], variables: Mapping[str, StandIn]) -> list[Any]:
    """Return the function's outputs for these stand-ins."""
    with in_double_precision():
        program = sys.modules["jax"].make_jaxpr(lambda *values: function(dict(zip(variables, values, strict=True))))
        return _run(tape, program(*(np.zeros(own.shape) for own in variables.values())), list(variables.values()))


def _run(tape: Tape, program: Any, arguments: Sequence[Any]) -> list[Any]:
    constants, program = getattr(program, "consts", []), getattr(program, "jaxpr", program)
    values = dict(zip([*program.constvars, *program.invars], [*map(np.asarray, constants), *arguments], strict=True))

    def value_of(atom: Any) -> Any:
        return np.asarray(atom.val) if hasattr(atom, "val") else values[atom]

    for step in program.eqns:
        values.update(zip(step.outvars, _step(tape, step, list(map(value_of, step.invars))), strict=True))
    return list(map(value_of, program.outvars))


def _step(tape: Tape, step: Any, operands: list[Any]) -> list[Any]:
    name, settings = step.primitive.name, step.params
    if name in _CALLS:
        if settings.get("name") in _KNOWN_CALLS and len(step.outvars) == 1 and _is_jaxs_own(settings):
            return [_KNOWN_CALLS[settings["name"]](*operands)]
        return _run(tape, settings.get("jaxpr") or settings["call_jaxpr"], operands)
    if not holds_stand_ins(operands):
        return _by_jax(step, operands)
    if name in _MOVING:
        return _moved(tape, step, operands)
    if name == "cond" and not holds_stand_ins(operands[0]):
        return _run(tape, settings["branches"][int(operands[0])], operands[1:])
    if name == "scan":
        return _scan(tape, settings, operands)
    if name in _ELEMENTWISE:
        return [_ELEMENTWISE[name](*operands)]
    if name.removeprefix("reduce_") in _REDUCTIONS:
        return [_REDUCTIONS[name.removeprefix("reduce_")](operands[0], axis=tuple(settings["axes"]))]
    if name not in _OTHERS:
        tape.refuse(f"uses JAX's {name}, which has no rule")
    return [_OTHERS[name](settings, *(StandIn.of(tape, own) for own in operands))]


def _is_jaxs_own(settings: Mapping[str, Any]) -> bool:
    return "/jax/_src/" in (settings["jaxpr"].jaxpr.debug_info.func_src_info or "").replace("\\", "/")


def _by_jax(step: Any, operands: Sequence[Any]) -> list[Any]:
    results = step.primitive.bind(*operands, **step.params)
    return list(map(np.asarray, results if step.primitive.multiple_results else [results]))


def _moved(tape: Tape, step: Any, operands: list[Any]) -> list[StandIn]:
    moved = _MOVING[step.primitive.name]
    parts = [StandIn.of(tape, own) for own in operands[moved]]
    operands[moved] = [part.ids.astype(float) for part in parts]
    if holds_stand_ins(operands):
        tape.refuse("uses a value as an index or a count")
    results = _by_jax(step, operands)
    if any(np.isnan(ids).any() for ids in results):
        tape.refuse("reads beyond the end of an array")
    return [StandIn(tape, ids.astype(int), all(part.is_truth for part in parts)) for ids in results]


def _scan(tape: Tape, settings: Mapping[str, Any], operands: list[Any]) -> list[Any]:
    fixed, carried = settings["num_consts"], settings["num_carry"]
    states, inputs = operands[fixed : fixed + carried], operands[fixed + carried :]
    order = slice(None, None, -1 if settings["reverse"] else 1)
    kept = []
    for index in range(settings["length"])[order]:
        results = _run(tape, settings["jaxpr"], [*operands[:fixed], *states, *(own[index] for own in inputs)])
        states = results[:carried]
        kept.append(results[carried:])
    return [*states, *(np.stack(own) for own in zip(*kept[order], strict=True))]


def _converted(settings: Mapping[str, Any], x: StandIn) -> Any:
    dtype = settings["new_dtype"]
    return StandIn(x.tape, x.ids) if x.is_truth and dtype.kind in "iu" else x.astype(dtype)


def _selected(settings: Mapping[str, Any], which: StandIn, *cases: StandIn) -> Any:
    if (fixed := which.fixed_value()) is not None:
        return cases[0].like(np.choose(fixed.astype(int), [own.ids for own in cases]))
    if len(cases) > 2:
        which.tape.refuse("uses a value as an index or a count")
    return np.where(which, cases[1], cases[0])


def _scanned(function: Callable[..., Any], settings: Mapping[str, Any], x: StandIn) -> Any:
    axis = settings["axis"]
    return np.flip(function(np.flip(x, axis), axis), axis) if settings["reverse"] else function(x, axis)


def _product(settings: Mapping[str, Any], left: Any, right: Any) -> Any:
    (summed, with_summed), (shared, with_shared) = settings["dimension_numbers"]
    own = [axis for axis in range(left.ndim) if axis not in (*summed, *shared)]
    others = [axis for axis in range(right.ndim) if axis not in (*with_summed, *with_shared)]
    left, right = left.transpose([*shared, *own, *summed]), right.transpose([*with_shared, *with_summed, *others])
    batch, inner = left.shape[: len(shared)], int(np.prod(left.shape[len(shared) + len(own) :]))
    shape = (*left.shape[: len(shared) + len(own)], *right.shape[len(shared) + len(summed) :])
    if np.prod(batch) == 1:
        return (left.reshape(-1, inner) @ right.reshape(inner, -1)).reshape(shape)
    return (left.reshape(*batch, -1, inner) @ right.reshape(*batch, inner, -1)).reshape(shape)


def _cholesky(settings: Mapping[str, Any], matrix: Any) -> Any:
    _check_size(matrix)
    factor = matrix.like(np.zeros_like(matrix.ids))
    for j in range(matrix.shape[-1]):
        column = matrix[..., j:, j]
        if j:
            column = column - np.sum(factor[..., j:, :j] * factor[..., j : j + 1, :j], axis=-1)
        factor[..., j:, j] = column / np.sqrt(column[..., :1])
    return factor


def _solved(settings: Mapping[str, Any], matrix: Any, right: Any) -> Any:
    """Turn the system until its matrix is lower triangular and on the left, and substitute forwards."""
    _check_size(matrix)
    is_turned = settings["transpose_a"] == settings["left_side"]
    matrix = np.swapaxes(matrix, -1, -2) if is_turned else matrix
    right = right if settings["left_side"] else np.swapaxes(right, -1, -2)
    order = slice(None, None, 1 if settings["lower"] != is_turned else -1)
    matrix, solution = matrix[..., order, order], right[..., order, :].copy()
    for j in range(matrix.shape[-1]):
        row = solution[..., j, :]
        if j:
            row = row - np.sum(matrix[..., j, :j, None] * solution[..., :j, :], axis=-2)
        solution[..., j, :] = row if settings["unit_diagonal"] else row / matrix[..., j, j, None]
    solution = solution[..., order, :]
    return solution if settings["left_side"] else np.swapaxes(solution, -1, -2)


def _check_size(matrix: StandIn) -> None:
    if matrix.shape[-1] > _MOST_FACTORED:
        matrix.tape.refuse(f"factors a matrix of more than {_MOST_FACTORED} rows")


_OTHERS: dict[str, Callable[..., Any]] = {
    "convert_element_type": _converted,
    "select_n": _selected,
    "integer_pow": lambda settings, x: x ** settings["y"],
    "cumsum": functools.partial(_scanned, np.cumsum),
    "cumprod": functools.partial(_scanned, np.cumprod),
    "cummax": functools.partial(_scanned, np.maximum.accumulate),
    "cummin": functools.partial(_scanned, np.minimum.accumulate),
    "dot_general": _product,
    "cholesky": _cholesky,
    "triangular_solve": _solved,
}
