"""A copy of a function that can reach nothing but copies of its data, and mathematics.

The function itself, its module and the libraries are left as they are, so other threads are not disturbed. The copy
cannot start a program, draw a random number or leave a stand-in behind: trying ends the trace before it happens.
This guards against accidents. It is no defence against code that means harm.
"""

import builtins
import contextlib
import dis
import functools
import inspect
import numbers
import sys
import types
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from integray.methods.tracing import classes, distributions, elementwise  # noqa: F401  # it fills the rules
from integray.methods.tracing.arrays import BUILDERS, distances
from integray.methods.tracing.linear import LINEAR, linearly
from integray.methods.tracing.stand_in import RULES, StandIn, holds_stand_ins
from integray.methods.tracing.tape import Opaque, Tape

DRAWS = "draws random numbers"
RESEEDS = "seeds a generator with a fixed number"
_SEEDING = ("seed", "default_rng", "RandomState", "Random")
_PLAIN = (type(None), types.EllipsisType, numbers.Number, str, bytes, range, slice, np.generic, np.dtype, StandIn)
_MATHEMATICS = ("numpy", "scipy", "math", "cmath")
_WITH_EFFECTS = ("numpy.random", "numpy.lib._npyio", "numpy.ctypeslib", "scipy.io", "scipy.stats._qmc")
_NAMES_WITH_EFFECTS = ("rvs", "random", "resample", "sample", "load", "save", "fromfile", "memmap", "set")
# These only pass their arguments about, or use their operators.
_TRANSPARENT_MODULES = ("_operator", "operator", "itertools", "_functools", "functools")
_TRANSPARENT = "abs dict enumerate filter getattr iter len list map next pow range reversed round set"
_TRANSPARENT += " object slice sorted str sum super tuple zip"
_SAFE_BUILTINS = {
    name: value
    for name, value in vars(builtins).items()
    if not callable(value)
    or name in _TRANSPARENT.split()
    or (isinstance(value, type) and issubclass(value, BaseException))
}
_GUARDED_BUILTINS = {name: value for name, value in vars(builtins).items() if name not in _SAFE_BUILTINS}
_BY_NAME: dict[str, Callable[..., Any]] = {
    **distributions.HELPERS,
    "cdist": distances,
    "norm": lambda a, ord=None, axis=None, keepdims=False, check_finite=True: np.linalg.norm(a, ord, axis, keepdims),
    "mapdomain": lambda x, old, new: np.polyval(np.polynomial.polyutils.mapparms(old, new)[::-1], x),
}
"""Rules for functions whose modules are slow to load, or private."""


class Sandbox:
    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._watched: list[tuple[Callable[[], list[Any]], list[Any]]] = []
        self._builtins = _SAFE_BUILTINS | {
            name: self._builtin(name, value) for name, value in _GUARDED_BUILTINS.items()
        }

    def copy(self, value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return value
        if id(value) not in self._copies:
            self._copies[id(value)] = value, self._new_copy(value)
        return self._copies[id(value)][1]

    def check_unchanged(self) -> None:
        for contents, before in self._watched:
            after = contents()
            if len(after) != len(before) or any(a is not b for a, b in zip(after, before, strict=True)):
                self.tape.refuse("keeps state between calls")

    def _new_copy(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype != object:
            return np.broadcast_to(value, value.shape)  # a view that cannot be written to
        if isinstance(value, tuple):
            return getattr(type(value), "_make", tuple)(map(self.copy, value))
        if type(value) in (list, set, frozenset):
            entries = type(value)(map(self.copy, value))
            return self._watching(entries, lambda: list(entries))
        if type(value) is dict:
            mapping = {key: self.copy(entry) for key, entry in value.items()}
            return self._watching(mapping, lambda: list(mapping.values()))
        if type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
            return value.copy()
        if isinstance(value, functools.partial):
            return functools.partial(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))
        if isinstance(value, np.vectorize):
            scalar = self.copy(value.pyfunc)
            return lambda *given, **named: (scalar if holds_stand_ins(given) else np.vectorize(scalar))(*given, **named)
        if value is np.r_ or value is np.c_:
            return _Joining(value)
        if isinstance(value, functools._lru_cache_wrapper):
            return self.copy(value.__wrapped__)
        return self._callable(value) if callable(value) else _Borrowed(self, value)

    def _callable(self, value: Any) -> Any:
        if isinstance(value, types.FunctionType) and value.__module__ is None:  # made by eval or exec
            return self._function(value)
        owner = getattr(value, "__self__", None)
        module = getattr(value, "__module__", None) or type(value if owner is None else owner).__module__
        name = getattr(value, "__name__", type(value).__name__)
        package = module.partition(".")[0]
        if package in ("random", "_random") or module.startswith("numpy.random"):
            return self._seeding if name in _SEEDING else _Forbidden(self.tape, DRAWS)
        if package == "builtins" and name in self._builtins and vars(builtins)[name] is value:
            return self._builtins[name]
        if package in _TRANSPARENT_MODULES:
            return value
        if isinstance(owner, np.ufunc) and name == "at":  # it writes even to an array that is read-only
            return _Forbidden(self.tape, "changes an array in place with `at`")
        if package in _MATHEMATICS and not (module.startswith(_WITH_EFFECTS) or name.startswith(_NAMES_WITH_EFFECTS)):
            return _Library(self, value)
        is_the_users = package not in _MATHEMATICS and package not in sys.stdlib_module_names
        if is_the_users and isinstance(value, type) and (copy := self._class(value)):
            return copy
        if not is_the_users or isinstance(value, type | types.BuiltinFunctionType):
            return _Forbidden(self.tape, f"calls {package}.{name}")
        if isinstance(value, types.MethodType):
            return functools.partial(self.copy(value.__func__), self.copy(owner))
        return self._function(value) if isinstance(value, types.FunctionType) else _Borrowed(self, value)

    def _class(self, kind: type) -> type | None:
        if not (blank := classes.blank_copy(kind, self.copy)):
            return None
        self._copies[id(kind)] = kind, blank
        classes.fill(blank, kind, self.copy)
        return self._watching(blank, lambda: list(vars(blank).values()))

    def read_source(self, function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """Run a copy of a library's function that has no rule, if it is written in Python."""
        name = getattr(function, "__name__", type(function).__name__)
        source: Any = function if isinstance(function, types.FunctionType | types.MethodType) else function.__call__
        if isinstance(source, types.MethodType):
            source, arguments = source.__func__, (self.copy(source.__self__), *arguments)
        source = inspect.unwrap(source if isinstance(source, types.FunctionType) else function)
        if isinstance(source, types.FunctionType) and not self.tape.refusal:
            with contextlib.suppress(Opaque, Exception):
                return self._function(source)(*arguments, **keywords)
            self.tape.refusal = None  # the user has not seen what it concerns
        return self.tape.refuse(f"calls {name}, which has no rule")

    def _seeding(self, seed: Any = None, **keywords: Any) -> None:
        self.tape.refuse(RESEEDS if isinstance(seed, numbers.Integral) else DRAWS)

    def _function(self, function: types.FunctionType) -> Any:
        if _catches(function.__code__):  # a graph gives NaN where Python raises
            return _Forbidden(self.tape, "catches exceptions")
        scope = {"__builtins__": self._builtins, "__name__": function.__module__}
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, scope, closure=cells)
        self._copies[id(function)] = function, copy  # it may refer to itself
        names = {
            name for code in _nested(function.__code__) for name in code.co_names
        } & function.__globals__.keys() - scope.keys()
        scope.update({name: self.copy(function.__globals__[name]) for name in names})
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.copy(original.cell_contents)
        copy.__defaults__, copy.__kwdefaults__ = self.copy(function.__defaults__), self.copy(function.__kwdefaults__)
        vars(copy).update(self.copy(vars(function)))
        return self._watching(
            copy, lambda: [*scope.values(), *vars(copy).values(), *(own.cell_contents for own in cells)]
        )

    def _watching(self, copy: Any, contents: Callable[[], list[Any]]) -> Any:
        self._watched.append((contents, contents()))
        return copy

    def _builtin(self, name: str, value: Any) -> Any:
        if name == "__import__":
            return lambda *arguments: self.copy(value(*arguments))
        if name in ("isinstance", "hasattr"):
            return lambda thing, wanted: value(_example_of(thing), classes.with_originals(_plain(wanted)))
        return _Library(self, value) if value in RULES else _Forbidden(self.tape, f"calls {name}")


class _Forbidden:
    def __init__(self, tape: Tape, reason: str) -> None:
        self._refuse = functools.partial(tape.refuse, reason)

    def __call__(self, *arguments: Any, **keywords: Any) -> None:
        self._refuse()

    def __getattr__(self, name: str) -> None:
        self._refuse()


class _Borrowed:
    """A module or an object, which can be read and not changed."""

    __wrapped__: Any
    _sandbox: Sandbox

    def __init__(self, sandbox: Sandbox, original: Any) -> None:
        vars(self).update(_sandbox=sandbox, __wrapped__=original)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__array"):
            raise AttributeError(name)
        return self._sandbox.copy(getattr(self.__wrapped__, name))

    def __setattr__(self, name: str, value: Any) -> None:
        self._sandbox.tape.refuse("keeps state between calls")

    def __getitem__(self, key: Any) -> Any:
        return self.__getattr__("__getitem__")(key)

    def __bool__(self) -> bool:
        return bool(self.__wrapped__)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        method = self.__wrapped__.__call__
        if not isinstance(method, types.MethodType):
            self._sandbox.tape.refuse(f"calls compiled code, a {type(self.__wrapped__).__name__}")
        return self._sandbox.copy(method)(*arguments, **keywords)


class _Library(_Borrowed):
    """A library's function. It runs as it is on fixed numbers, and by its rule on stand-ins."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        function, tape = self.__wrapped__, self._sandbox.tape
        arguments = tuple(list(own) if isinstance(own, Iterator) else _plain(own) for own in arguments)
        keywords = {name: _plain(own) for name, own in keywords.items()}
        given = [*arguments, *keywords.values()]
        family, frozen_arguments, frozen_keywords = _unfrozen(getattr(function, "__self__", None))
        is_ruled = isinstance(function, Hashable) and function in RULES
        if is_ruled and (function in BUILDERS or (holds_stand_ins(given) and "out" not in keywords)):
            return RULES[function](tape, *arguments, **keywords)
        name = getattr(function, "__name__", "")
        if (
            family
            and not name.startswith("_")
            and holds_stand_ins([given, frozen_arguments, list(frozen_keywords.values())])
        ):
            return distributions.method_of(
                self._sandbox, family, name, *arguments, *frozen_arguments, **keywords, **frozen_keywords
            )
        if holds_stand_ins(given) and _unfrozen(function)[0] is function and hasattr(function, "rvs"):
            return _Frozen(self._sandbox, function, arguments, keywords)
        if not isinstance(function, np.ufunc):
            arguments = tuple(map(_fixed, arguments))
            if holds_stand_ins([*arguments, *keywords.values()]):
                if name in LINEAR:
                    return linearly(tape, function, *arguments, **keywords)
                if name in _BY_NAME:
                    return _BY_NAME[name](*arguments, **keywords)
                return self._sandbox.read_source(function, arguments, keywords)
        result = function(*arguments, **keywords)
        if isinstance(result, np.vectorize) or type(result).__module__.startswith("numpy.polynomial"):
            return self._sandbox.copy(result)
        return _Borrowed(self._sandbox, result) if _unfrozen(result)[0] else result


class _Joining:
    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, parts: Any) -> Any:
        if not holds_stand_ins(parts):
            return self._original[parts]
        return np.column_stack(parts) if self._original is np.c_ else np.concatenate(list(map(np.atleast_1d, parts)))


class _Frozen:
    """A distribution whose arguments depend on the variables."""

    def __init__(self, sandbox: Sandbox, family: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        self._method = lambda name, x: distributions.method_of(sandbox, family, name, x, *arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        return functools.partial(self._method, name)


def _unfrozen(value: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
    """Return the family of a distribution of `scipy.stats` and the arguments that it holds. Other things have none."""
    kind = type(value)
    if not any(own.__module__.startswith("scipy.stats") for own in kind.__mro__):
        return None, (), {}
    if kind.__name__ == "multivariate_normal_frozen":
        return sys.modules["scipy.stats"].multivariate_normal, (value.mean, value.cov), {}
    if kind.__name__ == "multivariate_t_frozen":
        return sys.modules["scipy.stats"].multivariate_t, (value.loc, value.shape, value.df), {}
    if kind.__name__ in ("Normal", "StandardNormal"):
        return sys.modules["scipy.stats"].norm, (value.mu, value.sigma), {}
    if hasattr(value, "dist"):
        return value.dist, value.args, value.kwds
    return value, (), {}


@functools.lru_cache(256)
def _catches(function: types.CodeType) -> bool:
    steps = [step.opname for code in _nested(function) for step in dis.get_instructions(code)]
    return steps.count("PUSH_EXC_INFO") > steps.count("WITH_EXCEPT_START")


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _plain(value: Any) -> Any:
    """Undo the wrapping of a type such as `float`."""
    if type(value) is tuple:
        return tuple(map(_plain, value))
    return value.__wrapped__ if isinstance(value, _Library) else value


def _example_of(value: Any) -> Any:
    if isinstance(value, StandIn):
        return np.zeros(value.shape, value.dtype)[()]
    return value.__wrapped__ if isinstance(value, _Borrowed) else value


def _fixed(value: Any) -> Any:
    numbers = value.fixed_value() if isinstance(value, StandIn) else None
    return value if numbers is None else numbers
