"""Walks an expression's syntax tree, recording each allowed part in the graph and refusing all others."""

import ast
import cmath
import functools
import sys

from integray.methods.formula import advice, calls, functions
from integray.methods.formula.events import is_condition
from integray.methods.formula.indexing import Slice, index
from integray.methods.formula.names import Callout, Names
from integray.methods.formula.syntax import FormulaError, Source, known_name
from integray.methods.graph import GraphError, Node, apply
from integray.methods.graph.elementwise import power, where
from integray.methods.graph.layout import reshape, transpose
from integray.methods.graph.matrices import matrix_product
from integray.methods.graph.work_budget import TOO_MUCH_WORK

_ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Mod: "remainder",
               ast.FloorDiv: "floor_divide"}  # fmt: skip
_COMPARISONS = {ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal", ast.Eq: "equal",
                ast.NotEq: "not_equal"}  # fmt: skip
_LOGIC = {ast.And: "logical_and", ast.Or: "logical_or", ast.BitAnd: "logical_and", ast.BitOr: "logical_or"}
_NO_ATTRIBUTES = "attribute access is not allowed. Call functions directly, as in sum(x)."
_NUMBERS = (int, float, complex)
_FORMULA_PRICE = 80  # in microseconds
_CHARACTER_PRICE = 1.5


class Translator:
    def __init__(self, text: str, names: Names) -> None:
        self.source = Source(text, names.limits)
        self.graph = names.graph
        self._names = names
        if not self.graph.covers(_FORMULA_PRICE + _CHARACTER_PRICE * len(text)):
            raise FormulaError(f"With this formula, {TOO_MUCH_WORK}")
        self.assigned: dict[str, Node] = {}
        self._depth = 0

    def term(self, node: ast.expr) -> Node:
        self._depth += 1
        try:
            if self._depth > self._names.limits.formula_depth:
                raise GraphError(f"nested more than {self._depth - 1} deep. Split the formula into assignments.")
            return self._translate(node)
        except GraphError as error:
            raise self.source.error(node, str(error)) from None
        finally:
            self._depth -= 1

    def is_known(self, name: str) -> bool:
        sources = (self.assigned, self._names.variables, self._names.parameters, functions.CONSTANTS)
        return any(name in source for source in sources)

    def lookup(self, name: str) -> Node:
        if name in self.assigned:
            return self.assigned[name]
        if name in self._names.variables:
            return reshape(self.graph.input(name, self._names.variables[name]), *self._names.shape_read(name))
        if name in self._names.parameters:
            return self.graph.constant(self._names.parameters[name], name)
        if name in functions.CONSTANTS:
            return self.graph.constant(functions.CONSTANTS[name])
        if isinstance(callout := self._names.attached.get(name), Callout):
            return self.graph.record(callout.op, [self.lookup(own) for own in callout.variables], callout.shape)
        raise GraphError(advice.unknown_name(name, self._own_names(), calls.FUNCTION_NAMES))

    def _translate(self, node: ast.expr) -> Node:
        match node:
            case ast.Name():
                return self.lookup(node.id)
            case ast.BinOp():
                return self._chain(node)
            case ast.Constant() if isinstance(node.value, _NUMBERS):
                if abs(node.value) > sys.float_info.max:
                    raise GraphError("this number is too large for double precision. Use log_integrand, or inf.")
                return self.graph.constant(node.value)
            case ast.Attribute() if known_name(node) in functions.CONSTANTS:
                return self.graph.constant(functions.CONSTANTS[node.attr])
            case ast.Attribute(value=matrix, attr="T"):
                return transpose(self.term(matrix))
            case ast.Attribute():
                raise GraphError(_NO_ATTRIBUTES)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.term(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self.term(operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ~self.term(operand)
            case ast.UnaryOp(op=ast.Invert(), operand=operand):
                if not is_condition(value := self.term(operand)):
                    raise GraphError("~ negates a comparison in brackets, as in ~(x > 1). Or write `not`.")
                return ~value
            case ast.BoolOp(op=operator, values=values):
                return _joined(_LOGIC[type(operator)], [self.term(value) for value in values])
            case ast.Compare():
                return self._compare(node)
            case ast.IfExp(test=test, body=body, orelse=other):
                return where(*map(self.term, (test, body, other)))
            case ast.List(elts=items):
                return calls.stack([self.term(item) for item in items])
            case ast.Subscript(value=array, slice=key):
                parts = key.elts if isinstance(key, ast.Tuple) else [key]
                return index(self.term(array), [self._key(part) for part in parts])
            case ast.Call():
                return self._call(node)
        raise GraphError(advice.not_allowed(node))

    def _chain(self, node: ast.BinOp) -> Node:
        """Record a run of operators in a loop: a long sum nests to the left, but is not deep to its author."""
        links: list[ast.BinOp] = []
        first: ast.expr = node
        while isinstance(first, ast.BinOp):
            links.append(first)
            first = first.left
        result = self.term(first)
        for link in reversed(links):
            right = self.term(link.right)
            try:
                result = _binary(link.op, result, right)
            except GraphError as error:
                raise self.source.error_at_operator(link, str(error)) from None
        return result

    def _compare(self, node: ast.Compare) -> Node:
        sides = [self.term(side) for side in (node.left, *node.comparators)]
        truths = []
        if any(side.is_complex for side in sides):
            raise GraphError("complex numbers cannot be compared. Use real(), imag() or abs() first.")
        for operator, left, right in zip(node.ops, sides, sides[1:], strict=False):
            if type(operator) not in _COMPARISONS:
                raise GraphError("compare with <, <=, >, >=, == or !=.")
            truths.append(apply(_COMPARISONS[type(operator)], left, right))
        return _joined("logical_and", truths)

    def _key(self, node: ast.expr) -> int | Node | Slice:
        if isinstance(node, ast.Slice):
            return Slice(*(self._position(end) if end else None for end in (node.lower, node.upper, node.step)))
        if isinstance(node, ast.Constant) and type(node.value) is int and node.value < 2**53:
            return node.value
        return self._position(node)

    def _position(self, node: ast.expr) -> Node:
        position = self.term(node)
        if is_condition(position):
            raise GraphError("a comparison cannot select entries. Use where(c, v, 0).")
        return position

    def _call(self, node: ast.Call) -> Node:
        name = known_name(node.func)
        if name is None and isinstance(node.func, ast.Attribute):
            raise GraphError(_NO_ATTRIBUTES)
        if name is None:
            raise GraphError(advice.NOT_A_FUNCTION)
        if name not in calls.FUNCTION_NAMES:
            raise GraphError(advice.unknown_function(name, self._own_names(), calls.FUNCTION_NAMES))
        if name in ("min", "max") and len(node.args) > 1 and isinstance(node.func, ast.Attribute):
            raise GraphError(f"NumPy would read a second argument as an axis. Write {name}(a, b) or {name}(v).")
        arguments = [self.term(argument) for argument in node.args]
        result = calls.call(name, arguments, {word.arg: self.term(word.value) for word in node.keywords})
        if name in ("exp", "pow", "power"):
            return _in_range(result, arguments)
        return result

    def _own_names(self) -> list[str]:
        return [*self._names.variables, *self._names.parameters, *self.assigned]


def _joined(operation: str, operands: list[Node]) -> Node:
    return functools.reduce(functools.partial(apply, operation), operands)


def _binary(operator: ast.operator, left: Node, right: Node) -> Node:
    if type(operator) in _ARITHMETIC:
        return apply(_ARITHMETIC[type(operator)], left, right)
    if isinstance(operator, ast.MatMult):
        return matrix_product(left, right)
    if type(operator) in _LOGIC and is_condition(left) and is_condition(right):
        return apply(_LOGIC[type(operator)], left, right)
    if isinstance(operator, ast.Pow):
        return _in_range(power(left, right), [left, right])
    if type(operator) in _LOGIC:
        raise GraphError("& and | join comparisons in brackets, as in (x > 0) & (y > 0). Or write `and`, `or`.")
    raise GraphError("this operator is not allowed. Use + - * / ** % @.")


def _in_range(result: Node, operands: list[Node]) -> Node:
    if result.constant is None or result.shape or not cmath.isinf(result.constant[0]):
        return result
    if all(operand.constant is not None and cmath.isfinite(operand.constant[0]) for operand in operands):
        raise GraphError("this constant is infinite or too large for double precision. Try log_integrand.")
    return result
