"""The safe formula language: parsed, checked and recorded as a graph, without `eval`."""

from integray.methods.formula.compiler import compile_event, compile_limit_state, compile_outputs, compile_value
from integray.methods.formula.names import Names
from integray.methods.formula.syntax import FormulaError
from integray.methods.graph.formula import Formula

__all__ = [
    "Formula",
    "FormulaError",
    "Names",
    "compile_event",
    "compile_limit_state",
    "compile_outputs",
    "compile_value",
]
