"""The three things a formula can be: a value of any shape, an integrand's outputs, or an event."""

import ast

from integray.methods.formula.events import EventTree, is_condition, record_margins
from integray.methods.formula.names import Names
from integray.methods.formula.statements import Script
from integray.methods.graph import GraphError, Node, describe
from integray.methods.graph.formula import Formula
from integray.methods.graph.program import LIVE_ARRAYS


def _finished(script: Script, final: ast.expr, results: list[Node]) -> Formula:
    with script.source.blaming(final):
        script.graph.check_size(sum(node.size for node in results))
        formula = Formula(results)
        if (peak := formula.program.peak) > LIVE_ARRAYS * script.graph.limits.array_size:
            raise GraphError(f"the formula holds {peak:,} numbers at once. Use smaller arrays, or fewer of them.")
    return formula


def compile_value(text: str, names: Names) -> Formula:
    script = Script(text, names)
    final = script.final_expression()
    return _finished(script, final, [script.term(final)])


def compile_outputs(text: str, names: Names) -> Formula:
    """Compile one number a sample, or a final list of numbers and vectors."""
    script = Script(text, names)
    final = script.final_expression()
    if isinstance(final, ast.List) and final.elts:
        return _finished(script, final, [script.term(item) for item in final.elts])
    value = script.term(final)
    if value.size > 1:
        raise script.source.error(
            final,
            f"the value is {describe(value.shape)}, not a number. "
            "Reduce it with sum() or prod(), or put it in [brackets] to get several outputs.",
        )
    return _finished(script, final, [value])


def compile_event(text: str, names: Names) -> tuple[Formula, EventTree]:
    """Compile an event, whose first row is its indicator. The others are the margins that the tree combines."""
    script = Script(text, names)
    return _event(script, script.final_expression())


def compile_limit_state(text: str, names: Names) -> tuple[Formula, EventTree]:
    """Compile the event that the formula's value is below 0."""
    script = Script(text, names)
    final = script.final_expression()
    value = script.term(final)
    if is_condition(value):
        advice = "Write R - S for the failure R < S, or give the comparison as an event."
        raise script.source.error(final, f"a limit state is a number, below 0 on failure. {advice}")
    if value.size > 1:
        advice = "Wrap it in min() for a series system, or max() for a parallel one."
        raise script.source.error(final, f"the limit state is {describe(value.shape)}. {advice}")
    zero = ast.copy_location(ast.Constant(0), final)
    return _event(script, ast.copy_location(ast.Compare(final, [ast.Lt()], [zero]), final))


def _event(script: Script, final: ast.expr) -> tuple[Formula, EventTree]:
    indicator = script.term(final)
    margins: list[Node] = []
    with script.source.blaming(final):
        if indicator.op.name == "output":
            raise GraphError("an event is a comparison. Let the loop keep a number, as top = max(top, s), to compare.")
        if not is_condition(indicator):
            raise GraphError("an event is a comparison, such as max(z) > 6, or several joined by `and` and `or`.")
        if indicator.size > 1:
            raise GraphError(f"the event is {describe(indicator.shape)}. Wrap it in any() or all().")
        tree = record_margins(indicator, margins)
    return _finished(script, final, [indicator, *margins]), tree
