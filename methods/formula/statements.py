"""The statements before a formula's value: assignments, and `for` loops."""

import ast
import collections
import functools
from collections.abc import Callable, Iterable, Sequence

from integray.methods.formula import advice
from integray.methods.formula.indexing import index, whole_number
from integray.methods.formula.translator import Translator
from integray.methods.graph import GraphError, Node, loops
from integray.methods.graph.layout import zeros_like

_MOST_FIRST_STEPS = 4
_MOST_NESTED_LOOPS = 10


class Script(Translator):
    """A loop means what it does in Python. Its names hold, afterwards, their values from the last step."""

    _open_loops = 0
    _steps = 1
    """How often the statement at hand runs."""
    _loop_work = 0

    def final_expression(self) -> ast.expr:
        """Record the statements, and return the expression that follows them."""
        *statements, last = self.source.statements
        for statement in self.source.statements:
            if isinstance(statement, ast.Import | ast.ImportFrom):
                raise self.source.error(statement, "imports are not allowed. Call functions directly, as in exp(x).")
        self._run(statements)
        if isinstance(last, ast.For):
            raise self.source.error(last, "the formula must end with its value, on a line that is not indented.")
        if not isinstance(last, ast.Expr):
            raise self.source.error(last, "the formula must end with its value, as in y = x**2; exp(-y).")
        if statements and self.source.continues(statements[-1], last):
            raise self.source.error(last, advice.BROKEN_LINE)
        return last.value

    def _run(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=value):
                    self.assigned[name] = self.term(value)
                case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)) if (
                    len(names := _names(targets)) == len(targets) == len(values)
                ):
                    self.assigned.update(zip(names, [self.term(value) for value in values], strict=True))
                case ast.AugAssign(target=ast.Name(id=name) as target, op=operator, value=value):
                    self.assigned[name] = self.term(ast.copy_location(ast.BinOp(target, operator, value), statement))
                case ast.For(target=ast.Name(id=name), orelse=[]):
                    with self.source.blaming(statement):
                        self._loop(statement, name)
                case _:
                    raise self.source.error(statement, advice.for_statement(statement))

    def _loop(self, loop: ast.For, name: str) -> None:
        """While a value still changes its shape, as a total that starts at 0 may, steps are written out singly."""
        if self._open_loops == _MOST_NESTED_LOOPS:
            raise GraphError(f"loops are nested more than {_MOST_NESTED_LOOPS} deep. Work on whole vectors.")
        count, item = self._items(loop.iter)
        self._check_work(count * self._steps)
        for done in range(count):
            changed = self._as_one_node(loop, name, range(done, count), item)
            if changed is None:
                return
            if done == _MOST_FIRST_STEPS:
                raise GraphError(
                    f"'{changed}' changes its size at every step. Keep a running total, not a growing list."
                )
            self.assigned[name] = item(self.graph.constant(done))
            self._run(loop.body)

    def _items(self, source: ast.expr) -> tuple[int, Callable[[Node], Node]]:
        """Return the number of steps, and what the loop's name stands for in each."""
        match source:
            case ast.Call(func=ast.Name(id="range"), args=ends, keywords=[]) if 1 <= len(ends) <= 3:
                numbers = [whole_number(self.term(end), "each argument of range") for end in ends]
                if numbers[2:] == [0]:
                    raise GraphError("the step of a range cannot be 0.")
                steps = range(*numbers)
                if len(numbers) == 1:
                    return len(steps), lambda step: step
                return len(steps), lambda step: steps.start + steps.step * step
            case ast.Call(func=ast.Name(id="range" | "enumerate" | "zip")):
                raise GraphError(advice.LOOP_OVER)
        array = self.term(source)
        if not array.shape:
            raise GraphError(advice.LOOP_OVER)
        return array.shape[0], lambda step: index(array, [step])

    def _as_one_node(self, loop: ast.For, name: str, steps: range, item: Callable[[Node], Node]) -> str | None:
        """Record the remaining steps, unless a value changes its shape or type in one: then return its name."""
        before = dict(self.assigned)
        written = dict.fromkeys(_uses(ast.Store, [loop]))
        starts = {own: self.lookup(own) for own in written if own != name and self.is_known(own)}
        step = self.graph.step(len(steps))
        states = {own: self.graph.state(step, start) for own, start in starts.items()}
        self.assigned |= states | {name: item(step + steps.start if steps.start else step)}
        self._run_body(loop, len(steps))
        updates, self.assigned = self.assigned, before
        for own, state in states.items():
            if (updates[own].shape, updates[own].is_complex) != (state.shape, state.is_complex):
                return own
        inside = _uses(ast.Load, loop.body)
        for own in written:
            # Within an outer loop, its next step may read what this one leaves, even in these statements.
            is_read_later = self._reads[own] > (0 if self._open_loops else inside[own])
            if own not in states and own in updates and is_read_later:
                states[own] = self.graph.state(step, updates[own])
                starts[own] = zeros_like(updates[own])
        ends = loops.loop(step, list(states.values()), list(starts.values()), [updates[own] for own in states])
        self.assigned.update(zip(states, ends, strict=True))
        if ends and not self._open_loops:
            body = ends[0].inputs[0].attributes[0]
            self._loop_work += body.count * (1 + body.program.work)
            self._check_work(self._loop_work)
        return None

    def _run_body(self, loop: ast.For, count: int) -> None:
        self._open_loops += 1
        self._steps *= count
        self._run(loop.body)
        self._open_loops -= 1
        self._steps //= count

    @functools.cached_property
    def _reads(self) -> collections.Counter[str]:
        return _uses(ast.Load, self.source.statements)

    def _check_work(self, operations: int) -> None:
        if operations > (limit := self.graph.limits.loop_work):
            raise GraphError(
                f"the loops take at least {operations:,} operations for each point, and the limit is {limit:,}. "
                "Use fewer steps, or do less in each."
            )


def _names(targets: Sequence[ast.expr]) -> list[str]:
    return [target.id for target in targets if isinstance(target, ast.Name)]


def _uses(context: type[ast.expr_context], statements: Iterable[ast.stmt]) -> collections.Counter[str]:
    """Count how often each name is read, or written. `a += b` does both to a."""
    uses: collections.Counter[str] = collections.Counter()
    for statement in statements:
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and isinstance(node.ctx, context):
                uses[node.id] += 1
            elif isinstance(node, ast.AugAssign) and context is ast.Load:
                uses.update(_names([node.target]))
    return uses
