"""From a graph to a kernel's loops. Within a point everything is scalar, so the vectors run across points."""

import contextlib
from collections import ChainMap
from collections.abc import Iterator, Sequence
from typing import Any

from integray.methods.graph import Node, Shape
from integray.methods.graph.layout import BROADCAST, CONCATENATE, GATHER, RESHAPE, SCATTER, SELECT, TRANSPOSE
from integray.methods.graph.loops import OUTPUT, Body
from integray.methods.graph.matrices import MATMUL
from integray.methods.graph.node import INPUT
from integray.methods.kernels.schedule import schedule
from integray.methods.kernels.writer import RESULTS, TABLE, Index, NotCompilable, Scratch, Value, Writer

Indices = tuple[Index, ...]


def emit(writer: Writer, results: Sequence[Node]) -> str:
    """Return a kernel that writes the results as rows. An input's argument is keyed by its node."""
    writer.begin()
    emitter = _Emitter(writer)
    emitter.prepare(results, ())
    row = 0
    for node in results:
        with emitter.each(node.shape) as at:
            offset = writer.stride * (_flat(at, node.shape) + row) + writer.origin
            writer.store_along(RESULTS, offset, writer.number(emitter.entry(node, at)))
        row += node.size
    writer.store_along(RESULTS, writer.origin, writer.with_doubts(writer.load_along(RESULTS, writer.origin)))
    return writer.text()


class _Emitter:
    def __init__(self, writer: Writer) -> None:
        self._w = writer
        self._known: ChainMap[Any, Any] = ChainMap()
        """The stored arrays, and the entries at hand. What a loop's body adds is dropped at its end."""

    def prepare(self, results: Sequence[Node], leaves: Sequence[Node]) -> None:
        for node in schedule(results, leaves).steps:
            if node.is_complex:
                raise NotCompilable("complex numbers")
            if node.op.kind == "loop":
                self._known[node] = self._run_loop(node.attributes[0], node.inputs)
            elif not node.shape:
                self.entry(node, ())
            else:
                self._known[node] = self._stored(node)

    @contextlib.contextmanager
    def each(self, shape: Shape) -> Iterator[Indices]:
        with contextlib.ExitStack() as stack:
            yield tuple(stack.enter_context(self._loop(size)) for size in shape)

    def entry(self, node: Node, at: Indices) -> Value:
        key = (node, *(index.text if isinstance(index, Value) else index for index in at))
        if key not in self._known:
            self._known[key] = self._work_out(node, at)
        return self._known[key]

    @contextlib.contextmanager
    def _loop(self, count: int) -> Iterator[Index]:
        self._known = self._known.new_child()
        with self._w.loop(count) if count > 1 else contextlib.nullcontext(0) as counter:
            yield counter
        self._known = self._known.parents

    def _work_out(self, node: Node, at: Indices) -> Value:
        w, op = self._w, node.op
        if node.is_complex:
            raise NotCompilable("complex numbers")
        if node.constant is not None:
            return w.load(TABLE, _flat(at, node.shape) + w.in_table(node, node.constant))
        if node in self._known:
            return self._known[node][_flat(at, node.shape)]
        if op is INPUT:
            return w.load_along(node, w.stride * _flat(at, node.shape) + w.origin)
        if op.kind == "view":
            return self._through_view(node, at)
        if op is MATMUL:
            return self._product(node, at)
        if op.code is None:
            raise NotCompilable(op.name)
        if op.kind == "generator":
            return w.run(op.code, *at, *node.attributes)
        if op.kind == "reduction":
            return self._reduced(node, at)
        operands = [self.entry(part, _broadcast(at, part.shape)) for part in node.inputs]
        return w.run(op.code, *operands, *node.attributes)

    def _through_view(self, node: Node, at: Indices) -> Value:
        source = node.inputs[0]
        if node.op is OUTPUT:
            return self._known[source][node.attributes[0]][_flat(at, node.shape)]
        if node.op is SELECT:
            free = iter(at)
            fixed = [own if isinstance(own, int) else own.start + own.step * next(free) for own in node.attributes[0]]
            return self.entry(source, (*fixed, *free))
        if node.op is TRANSPOSE:
            return self.entry(source, at[::-1])
        if node.op is BROADCAST:
            return self.entry(source, _broadcast(at, source.shape))
        assert node.op in (GATHER, RESHAPE)
        position = self._position(node.inputs[1], at) if node.op is GATHER else _flat(at, node.shape)
        return self.entry(source, _unflat(position, source.shape))

    def _position(self, positions: Node, at: Indices) -> Value:
        return self._w.whole(self._w.common(self._w.number(self.entry(positions, at))))

    def _product(self, node: Node, at: Indices) -> Value:
        left, right = node.inputs
        rows = len(left.shape) - 1
        total = self._w.variable(0.0)
        with self._loop(right.shape[0]) as inner:
            factors = self.entry(left, (*at[:rows], inner)), self.entry(right, (inner, *at[rows:]))
            total[0] = self._w.fma(*factors, total[0])
        return total[0]

    def _reduced(self, node: Node, at: Indices) -> Value:
        (array,), (axis,) = node.inputs, node.attributes
        assert node.op.code and node.op.identity is not None
        total = self._w.variable(node.op.identity)
        with self.each(array.shape if axis is None else (array.shape[axis],)) as inner:
            whole = (*at, *inner) if axis == 1 else (*inner, *at)
            total[0] = self._w.run(node.op.code, total[0], self.entry(array, whole))
        return total[0]

    def _stored(self, node: Node) -> Scratch:
        w = self._w
        array = w.scratch(node.size)
        if node.op is CONCATENATE:
            start = 0
            for part in node.inputs:
                self._copy(part, array, start)
                start += part.size
        elif node.op is SCATTER:
            with self._loop(node.size) as position:
                array[position] = 0.0
            values, positions = node.inputs
            with self.each(values.shape) as at:
                position = self._position(positions, at)
                array[position] = array[position] + self.entry(values, at)
        elif node.op.kind == "scan":
            assert node.op.code and node.op.identity is not None
            running = w.variable(node.op.identity)
            with self._loop(node.size) as position:
                array[position] = running[0] = w.run(node.op.code, running[0], self.entry(node.inputs[0], (position,)))
        elif node.op.kind == "source":
            assert node.op.code
            w.run(node.op.code, array, *node.attributes)
        else:
            self._copy(node, array)
        return array

    def _copy(self, node: Node, array: Scratch, start: Index = 0) -> None:
        with self.each(node.shape) as at:
            array[_flat(at, node.shape) + start] = self.entry(node, at)

    def _run_loop(self, body: Body, inputs: Sequence[Node]) -> list[Scratch]:
        w = self._w
        states = [w.scratch(state.size) for state in body.states]
        following = [w.scratch(state.size) for state in body.states]
        histories = [w.scratch(body.count * node.size) for node in body.kept]
        for start, state in zip(inputs, states, strict=False):
            self._copy(start, state)
        with self._loop(body.count) as step:
            self._known[body.step,] = w.number(step)
            self._known.update(zip(body.states, states, strict=True))
            self.prepare([*body.updates, *body.kept], body.leaves)
            for node, history in zip(body.kept, histories, strict=True):
                self._copy(node, history, step * node.size)
            for update, array in zip(body.updates, following, strict=True):
                self._copy(update, array)
            for node, state, array in zip(body.states, states, following, strict=True):  # once all have read the old
                with self._loop(node.size) as position:
                    state[position] = array[position]
        return [*states, *histories]


def _flat(at: Indices, shape: Shape) -> Index:
    if len(at) == 2:
        return at[0] * shape[1] + at[1]
    return at[0] if at else 0


def _unflat(position: Index, shape: Shape) -> Indices:
    if len(shape) == 2:
        return position // shape[1], position % shape[1]
    return (position,)[: len(shape)]


def _broadcast(at: Indices, shape: Shape) -> Indices:
    return tuple(index if size > 1 else 0 for index, size in zip(at[len(at) - len(shape) :], shape, strict=True))
