"""A kernel in LLVM's language, on vectors of points. Nothing is left to a vectoriser, or reassociated."""

import contextlib
import struct
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from integray.methods.kernels import scalar_functions, vector_math
from integray.methods.kernels.writer import Index, Scratch, Type, Value, Writer

_SCALARS: dict[Type, str] = {"float": "double", "int": "i64", "bool": "i1"}
_ON_FLOATS = {
    **{name: f"f{name}" for name in ("add", "sub", "mul", "div")},
    **{name: f"fcmp o{name}" for name in ("lt", "le", "gt", "ge", "eq")},
    "ne": "fcmp une",
}
_ON_WHOLES = {name: name for name in ("add", "sub", "mul", "and", "or", "xor", "shl")}
_ON_WHOLES |= {"div": "udiv", "rem": "urem", "shr": "lshr"}
_CASTS = {"to_float": "sitofp", "bits": "bitcast", "from_bits": "bitcast"}
_INTRINSICS = {name: name for name in ("sqrt", "fabs", "floor", "ceil", "trunc", "rint", "copysign")}
_INTRINSICS |= {"fma": "fmuladd", "reverse_bits": "bitreverse"}


class LlvmWriter(Writer):
    def __init__(self, lanes: int) -> None:
        super().__init__()
        self._lanes = lanes
        self._declarations: dict[str, None] = {}
        self._entry: list[str] = []
        self._lines: list[str] = []
        self.stride, self.origin = Value(self, "%stride", "int"), Value(self, "%origin", "int")
        self.first = Value(self, "%first", "int")
        self.point = self.first + Value(self, f"<{', '.join(f'i64 {lane}' for lane in range(lanes))}>", "int", True)
        count = self._spread(Value(self, "%count", "int"))
        self._mask = self._typed(self._write(f"icmp ult {self._typed(self.point)}, {count.text}", "bool", True))

    def text(self) -> str:
        pointers = "".join(f", ptr noalias %a{place}" for place in range(len(self.arguments)))
        return "\n".join(
            [
                *self._declarations,
                f"define void @kernel(i64 %count, i64 %stride, i64 %origin, ptr noalias %scratch{pointers}) #0 {{",
                *["entry:", *self._entry, "br label %points"],
                *["points:", "%first = phi i64 [0, %entry], [%next, %end]", *self._lines, "br label %end"],
                *["end:", f"%next = add i64 %first, {self._lanes}", "%more = icmp ult i64 %next, %count"],
                *["br i1 %more, label %points, label %done", "done:", "ret void", "}"],
                'attributes #0 = { nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512" }',
            ]
        )

    def literal(self, number: Any, type: Type) -> Value:
        if type == "float":
            return Value(self, "0x" + struct.pack(">d", number).hex(), type)
        return Value(self, str((int(number) + 2**63) % 2**64 - 2**63), type)

    def operate(self, name: str, type: Type, *operands: Value) -> Value:
        varies = any(operand.varies for operand in operands)
        if varies:
            operands = tuple(map(self._spread, operands))
        first, typed = self._typed(operands[0]), ", ".join(map(self._typed, operands))
        if name in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[name], type, varies, list(map(self._typed, operands)))
        if name in _CASTS:
            return self._write(f"{_CASTS[name]} {first} to {self._type(type, varies)}", type, varies)
        if name == "to_int":  # only the newest vector units convert to 64 bits
            narrow = self._type(type, varies).replace("i64", "i32")
            short = self._write(f"fptosi {first} to {narrow}", type, varies)
            return self._write(f"sext {narrow} {short.text} to {self._type(type, varies)}", type, varies)
        if name in ("select", "neg"):
            return self._write(f"{'fneg' if name == 'neg' else name} {typed}", type, varies)
        instruction = (_ON_FLOATS if operands[0].type == "float" else _ON_WHOLES)[name]
        return self._write(f"{instruction} {first}, {operands[1].text}", type, varies)

    def call(self, name: str, *operands: Any) -> Value:
        numbers = [self.number(operand) for operand in operands]
        if name in _INTRINSICS:
            return self.operate(name, "float", *numbers)
        if name in vector_math.LIBRARY:
            return vector_math.LIBRARY[name](self, *numbers)
        return self._lane_by_lane(name, numbers)

    def load(self, key: Hashable, index: Index, type: Type = "float") -> Value:
        at = self.value(index, "int")
        address = self._address(key, at, type)
        if not at.varies:
            return self._write(f"load {_SCALARS[type]}, ptr {address}", type, False)
        everywhere = self._typed(self._spread(self.literal(True, "bool")))
        operands = [f"<{self._lanes} x ptr> {address}", "i32 8", everywhere, self._zeros(type)]
        return self._intrinsic("masked.gather", type, True, operands, f".v{self._lanes}p0")

    def load_pair(self, key: Hashable, index: Value) -> tuple[Value, Value]:
        """A load for each lane brings both numbers, in less time than one gather takes."""
        pairs = []
        for lane in range(self._lanes):
            at = self._write(f"extractelement {self._typed(index)}, i32 {lane}", "int", False)
            pairs.append(self._write(f"load <2 x double>, ptr {self._address(key, at, 'float')}, align 8").text)
        size = 2
        while len(pairs) > 2:
            joined = zip(pairs[::2], pairs[1::2], strict=True)
            pairs = [self._shuffle(size, *both, range(2 * size)).text for both in joined]
            size *= 2
        first, second = (self._shuffle(size, pairs[0], pairs[1], range(start, 2 * size, 2)) for start in (0, 1))
        return first, second

    def load_along(self, key: Hashable, offset: Index, type: Type = "float") -> Value:
        operands = [f"ptr {self._address(key, self.first + offset, type)}", "i32 8", self._mask, self._zeros(type)]
        return self._intrinsic("masked.load", type, True, operands, ".p0")

    def store_along(self, key: Hashable, offset: Index, value: Value) -> None:
        address = self._address(key, self.first + offset, "float")
        operands = [self._typed(self._spread(value)), f"ptr {address}", "i32 8", self._mask]
        self._lines.append(self._calling(f"llvm.masked.store.v{self._lanes}f64.p0", "void", operands))

    def common(self, value: Value) -> Value:
        if not value.varies:
            return value
        return self._write(f"extractelement {self._typed(value)}, i32 0", value.type, False)

    def scratch(self, size: int) -> Scratch:
        vector = self._type("float", True)
        if size == 1:
            return _Vectors(self, self._on_stack(vector), vector)
        start = self._write(f"getelementptr {vector}, ptr %scratch, i64 {self._reserve(size)}")
        return _Vectors(self, start.text, vector)

    @contextlib.contextmanager
    def loop(self, count: int) -> Iterator[Value]:
        label = self._name()
        self._lines += [f"br label %{label}in", f"{label}in:", f"br label %{label}", f"{label}:"]
        counter = self._write(f"phi i64 [0, %{label}in], [%{label}next, %{label}end]", "int", False)
        yield counter
        self._lines += [f"br label %{label}end", f"{label}end:", f"%{label}next = add nuw i64 {counter.text}, 1"]
        more = self._write(f"icmp ult i64 %{label}next, {count}", "bool", False)
        self._lines += [f"br i1 {more.text}, label %{label}, label %{label}out", f"{label}out:"]

    @contextlib.contextmanager
    def rarely(self, condition: Value) -> Iterator[None]:
        """Skip what is written within, unless the condition holds for one of the points that run in step."""
        label, lanes = self._name(), f"i{self._lanes}"
        flags = self._write(f"bitcast {self._typed(self._spread(condition))} to {lanes}")
        some = self._write(f"icmp ne {lanes} {flags.text}, 0")
        self._lines += [f"br i1 {some.text}, label %{label}, label %{label}out, !prof !0", f"{label}:"]
        self._declarations['!0 = !{!"branch_weights", i32 1, i32 100}'] = None
        yield
        self._lines += [f"br label %{label}out", f"{label}out:"]

    def _lane_by_lane(self, name: str, operands: Sequence[Value]) -> Value:
        address, flags = scalar_functions.find(name, len(operands))

        def apply(arguments: Sequence[Value]) -> Value:
            listed = ", ".join([*map(self._typed, arguments), *["i32 0"] * flags])
            return self._write(f"call double inttoptr (i64 {address} to ptr)({listed})", "float", False)

        if not any(operand.varies for operand in operands):
            return apply(operands)
        vector = self._type("float", True)
        given = [_Vectors(self, self._on_stack(vector), vector) for _ in operands]
        for cell, operand in zip(given, operands, strict=True):
            cell[0] = operand
        with self.loop(self._lanes) as lane:
            places = [self._write(f"getelementptr double, ptr {cell.start}, i64 {lane.text}").text for cell in given]
            result = apply([self._write(f"load double, ptr {place}", "float", False) for place in places])
            self._lines.append(f"store double {result.text}, ptr {places[0]}")
        return given[0][0]

    def _write(self, instruction: str, type: Type = "float", varies: bool = True) -> Value:
        name = f"%{self._name()}"
        self._lines.append(f"{name} = {instruction}")
        return Value(self, name, type, varies)

    def _type(self, type: Type, varies: bool) -> str:
        return f"<{self._lanes} x {_SCALARS[type]}>" if varies else _SCALARS[type]

    def _typed(self, value: Value) -> str:
        return f"{self._type(value.type, value.varies)} {value.text}"

    def _zeros(self, type: Type) -> str:
        return f"{self._type(type, True)} zeroinitializer"

    def _spread(self, value: Value) -> Value:
        if value.varies:
            return value
        if not value.text.startswith("%"):
            return Value(self, f"splat ({self._typed(value)})", value.type, True)
        vector = self._type(value.type, True)
        one = self._write(f"insertelement {vector} poison, {self._typed(value)}, i32 0")
        everywhere = f"<{self._lanes} x i32> zeroinitializer"
        return self._write(f"shufflevector {vector} {one.text}, {vector} poison, {everywhere}", value.type)

    def _shuffle(self, size: int, left: str, right: str, picks: range) -> Value:
        listed = ", ".join(f"i32 {pick}" for pick in picks)
        return self._write(
            f"shufflevector <{size} x double> {left}, <{size} x double> {right}, <{len(picks)} x i32> <{listed}>"
        )

    def _address(self, key: Hashable, index: Value, type: Type) -> str:
        return self._write(f"getelementptr i64, ptr %a{self.argument(key, type)}, {self._typed(index)}").text

    def _on_stack(self, type: str) -> str:
        name = f"%{self._name()}"
        self._entry.append(f"{name} = alloca {type}, align 64")
        return name

    def _intrinsic(self, name: str, type: Type, varies: bool, operands: Sequence[str], ending: str = "") -> Value:
        suffix = f"v{self._lanes}" * varies + ("f64" if type == "float" else "i64")
        call = self._calling(f"llvm.{name}.{suffix}{ending}", self._type(type, varies), operands)
        return self._write(call, type, varies)

    def _calling(self, name: str, result: str, operands: Sequence[str]) -> str:
        types = [own[: own.index(">") + 1] if own.startswith("<") else own.split()[0] for own in operands]
        self._declarations[f"declare {result} @{name}({', '.join(types)})"] = None
        return f"call {result} @{name}({', '.join(operands)})"


@dataclass(frozen=True)
class _Vectors:
    writer: LlvmWriter
    start: str
    type: str

    def __getitem__(self, index: Index) -> Value:
        return self.writer._write(f"load {self.type}, ptr {self._address(index)}, align 64")

    def __setitem__(self, index: Index, value: Value | float) -> None:
        w = self.writer
        w._lines.append(f"store {w._typed(w._spread(w.number(value)))}, ptr {self._address(index)}, align 64")

    def _address(self, index: Index) -> str:
        if index == 0:
            return self.start
        at = self.writer.value(index, "int")
        return self.writer._write(f"getelementptr {self.type}, ptr {self.start}, i64 {at.text}").text
