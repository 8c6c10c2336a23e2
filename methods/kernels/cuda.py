"""A kernel in CUDA C++, with one thread for each point at a time."""

import contextlib
import math
import struct
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

from integray.methods.kernels.writer import RESULTS, Index, NotCompilable, Scratch, Type, Value, Writer
from integray.methods.numerics.normal import FARTHEST_SCORE, SMALLEST_TAIL

_TYPES: dict[Type, str] = {"float": "double", "int": "unsigned long long", "bool": "bool"}
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "shl": "<<", "shr": ">>"}
_SIGNS |= {"and": "&", "or": "|", "xor": "^", "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_FORMS = {
    **{name: f"{{}} {sign} {{}}" for name, sign in _SIGNS.items()},
    "neg": "-{}",
    "select": "{} ? {} : {}",
    "fma": "fma({}, {}, {})",
    "to_float": "(double)(long long){}",
    "to_int": "(int){}",
    "bits": "__double_as_longlong({})",
    "from_bits": "__longlong_as_double({})",
    "reverse_bits": "__brevll({})",
}
_AS_NAMED = (
    "sqrt fabs floor ceil trunc rint copysign fmod pow cbrt hypot exp expm1 log log1p log2 log10 sin cos tan asin acos "
    "atan atan2 sinh cosh tanh asinh acosh atanh erf erfc erfcx erfinv erfcinv j0 j1 y0 y1"
)
_FUNCTIONS = {name: name for name in _AS_NAMED.split()} | {
    "fractional_power": "pow",
    "gamma": "tgamma",
    "gammaln": "lgamma",
    "ndtr": "normcdf",
    "ndtri": "normcdfinv",
    "i0": "cyl_bessel_i0",
    "i1": "cyl_bessel_i1",
}
_UNLIKE_SCIPY_AT_EXTREMES = ("gammaln", "j0", "j1", "y0", "y1")
_IN_REGISTERS = 32  # the most entries of an array that the compiler is asked to keep there


class CudaWriter(Writer):
    def __init__(self) -> None:
        super().__init__()
        self._lines: list[str] = []
        self.stride, self.origin, self.point = (Value(self, name, "int") for name in ("stride", "origin", "point"))
        self.first = self.point

    def text(self) -> str:
        pointers = "".join(
            f", {'const ' * (key != RESULTS)}{_TYPES[type]}* __restrict__ a{place}"
            for place, (key, type) in enumerate(self.arguments.items())
        )
        whole = _TYPES["int"]
        return "\n".join(
            [
                f'extern "C" __global__ void kernel({whole} count, {whole} stride, {whole} origin, '
                f"double* __restrict__ scratch{pointers}) {{",
                f"const {whole} threads = ({whole})gridDim.x * blockDim.x;",
                f"const {whole} thread = ({whole})blockIdx.x * blockDim.x + threadIdx.x;",
                f"for ({whole} point = thread; point < count; point += threads) {{",
                *self._lines,
                "}}",
            ]
        )

    def literal(self, number: Any, type: Type) -> Value:
        if type != "float":
            return Value(self, f"{int(number) % 2**64}ull", type)
        if math.isfinite(number):
            return Value(self, f"({float(number)!r})", type)
        return Value(self, f"__longlong_as_double(0x{struct.pack('>d', number).hex()}ull)", type)

    def operate(self, name: str, type: Type, *operands: Value) -> Value:
        return self._write(_FORMS[name].format(*(operand.text for operand in operands)), type)

    def call(self, name: str, *operands: Any) -> Value:
        numbers = [self.number(operand) for operand in operands]
        if name in _COMPOSED:
            return _COMPOSED[name](self, *numbers)
        if name not in _FUNCTIONS:
            raise NotCompilable(name)
        if name in _UNLIKE_SCIPY_AT_EXTREMES:
            self.doubt((abs(numbers[0]) < 1e-300) | (abs(numbers[0]) > 1e300))
        return self._write(f"{_FUNCTIONS[name]}({', '.join(number.text for number in numbers)})", "float")

    def load(self, key: Hashable, index: Index, type: Type = "float") -> Value:
        return self._write(f"a{self.argument(key, type)}[{self.value(index, 'int').text}]", type)

    def load_along(self, key: Hashable, offset: Index, type: Type = "float") -> Value:
        return self.load(key, self.point + offset, type)

    def store_along(self, key: Hashable, offset: Index, value: Value) -> None:
        self._lines.append(f"a{self.argument(key, 'float')}[{(self.point + offset).text}] = {value.text};")

    def common(self, value: Value) -> Value:
        return value

    def scratch(self, size: int) -> Scratch:
        if size > _IN_REGISTERS:  # neighbouring threads have neighbouring addresses, so their accesses are joined
            return _Entries(self, f"scratch[({self._reserve(size)} + {{}}) * threads + thread]")
        name = self._name()
        self._lines.append(f"double {name}[{size}];")
        return _Entries(self, f"{name}[{{}}]")

    @contextlib.contextmanager
    def loop(self, count: int) -> Iterator[Value]:
        name = self._name()
        self._lines.append(f"for ({_TYPES['int']} {name} = 0; {name} < {count}; {name}++) {{")
        yield Value(self, name, "int")
        self._lines.append("}")

    def _write(self, expression: str, type: Type) -> Value:
        name = self._name()
        self._lines.append(f"const {_TYPES[type]} {name} = {expression};")
        return Value(self, name, type)


@dataclass(frozen=True)
class _Entries:
    writer: CudaWriter
    form: str

    def __getitem__(self, index: Index) -> Value:
        return self.writer._write(self._place(index), "float")

    def __setitem__(self, index: Index, value: Value | float) -> None:
        self.writer._lines.append(f"{self._place(index)} = {self.writer.number(value).text};")

    def _place(self, index: Index) -> str:
        return self.form.format(self.writer.value(index, "int").text)


def _logaddexp(w: Writer, a: Value, b: Value) -> Value:
    gap = w.where(w.equal(a, b), 0.0, -abs(a - b))
    return w.where(a > b, a, b) + w.call("log1p", w.call("exp", gap))


def _log_ndtr(w: Writer, x: Value) -> Value:
    below = w.call("log", 0.5 * w.call("erfcx", x * -math.sqrt(0.5))) - 0.5 * x * x
    return w.where(x < -1, below, w.call("log1p", -w.call("ndtr", -x)))


def _betaln(w: Writer, a: Value, b: Value) -> Value:
    w.doubt(~((a > 0) & (b > 0) & (a + b < 1e4)))  # beyond that the terms cancel
    return w.call("gammaln", a) + w.call("gammaln", b) - w.call("gammaln", a + b)


def _logit(w: Writer, x: Value) -> Value:
    return w.where(abs(x - 0.5) < 0.2, 2 * w.call("atanh", 2 * x - 1), w.call("log", x / (1 - x)))


def _normal_tail(w: Writer, z: Value) -> Value:
    return w.call("ndtr", w.where(z < -FARTHEST_SCORE, -FARTHEST_SCORE, z))


def _normal_score(w: Writer, lower: Value, upper: Value) -> Value:
    tail = w.where(lower < upper, lower, upper)
    return w.call("copysign", w.call("ndtri", w.where(tail < SMALLEST_TAIL, SMALLEST_TAIL, tail)), lower - upper)


_COMPOSED: dict[str, Callable[..., Value]] = {
    "logaddexp": _logaddexp,
    "log_ndtr": _log_ndtr,
    "betaln": _betaln,
    "beta": lambda w, a, b: w.call("exp", _betaln(w, a, b)),
    "logit": _logit,
    "normal_tail": _normal_tail,
    "normal_score": _normal_score,
}
