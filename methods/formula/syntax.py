"""From a formula's text to a syntax tree, keeping track of where each character was typed."""

import ast
import contextlib
import re
import threading
from collections.abc import Iterator

from integray.api_schemas.limits import Limits
from integray.methods.formula import advice
from integray.methods.graph import GraphError
from integray.methods.numerics.settings import QUIETLY

_PARSING = threading.Lock()
_SPELLINGS = {
    "^": "**", "−": "-", "–": "-", "‐": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "≤": "<=", "≥": ">=",
    "≠": "!=", "∞": "inf", "\u00a0": " ", "\u2009": " ", "\u202f": " ", "\t": " ", "\f": " ", "\u200b": "",
    "\ufeff": "",
}  # fmt: skip
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
_RESPELT = re.compile(f"[{_RAISED}]+|[{re.escape(''.join(_SPELLINGS))}]")
_BLOCK = re.compile(r"(for|while|if)\b.*:")
_MODULES = ("np", "numpy", "math", "cmath", "scipy", "special", "stats", "linalg")
_OF_DISTRIBUTIONS = ("pdf", "logpdf", "logpmf", "cdf", "logcdf", "sf", "ppf")


class FormulaError(ValueError):
    """A fault in a formula, worded for its author."""


def _parse(text: str) -> list[ast.stmt]:
    with _PARSING, QUIETLY:
        while True:
            try:
                return ast.parse(text).body
            except SystemError as error:  # Python 3.11 fails a parse that another thread's interrupts
                if "recursion depth mismatch" not in str(error):
                    raise


def _respell(match: re.Match[str]) -> str:
    return _SPELLINGS.get(match[0], f"**({match[0].translate(_LOWERED)})")


def _dedented(typed: list[str]) -> list[str]:
    """Respell the lines. Indents mean nothing unless there is a loop; then only the common margin is dropped."""
    bare = [_RESPELT.sub(_respell, line).lstrip(" ") for line in typed]
    if not any(map(_BLOCK.match, bare)):
        return bare
    indents = [
        len(line) - len(line.lstrip(" ")) for line in (_RESPELT.sub(_respell, own.expandtabs()) for own in typed)
    ]
    margin = next(indent for indent, line in zip(indents, bare, strict=True) if line and not line.startswith("#"))
    return [" " * (indent - margin) + line for indent, line in zip(indents, bare, strict=True)]


def known_name(node: ast.expr) -> str | None:
    """Return a name without its module: exp for np.exp, norm_cdf for stats.norm.cdf; None for any other attribute."""
    if isinstance(node, ast.Name):
        return node.id
    path: list[str] = []
    while isinstance(node, ast.Attribute):
        path.append(node.attr)
        node = node.value
    if not isinstance(node, ast.Name):
        return None
    name, *owners = *path, node.id
    if owners[0] not in _MODULES and name in _OF_DISTRIBUTIONS:
        name = f"{owners.pop(0)}_{name}"
    if all(owner in _MODULES for owner in owners):
        return name
    return None


class Source:
    """A parsed formula."""

    def __init__(self, text: str, limits: Limits) -> None:
        if len(text) > limits.formula_length:
            raise FormulaError(
                f"The formula has {len(text):,} characters and the limit is {limits.formula_length:,}. "
                "Move its numbers into parameters, or use a Python function."
            )
        self._typed = re.split(r"\r\n|\r|\n", text)
        self._lines = _dedented(self._typed)
        try:
            self.statements = _parse("\n".join(self._lines))
        except SyntaxError as error:
            line = min(error.lineno or 1, len(self._lines))
            offset = (error.offset or len(self._lines[line - 1]) + 1) - 1
            complaint = re.split(r"\. Perhaps|\. Maybe|; ", error.msg)[0]
            if "too many nested" in complaint:
                raise self._too_deep() from None
            mend = advice.for_syntax(self._typed[line - 1], complaint)
            raise FormulaError(f"Syntax error at {self._place(line, offset)}: {complaint}. {mend}") from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except ValueError:
            raise FormulaError("The formula holds a character that is not text. Retype it.") from None
        if not self.statements:
            raise FormulaError("The formula is empty. Write an expression such as exp(-x**2).")

    def continues(self, assignment: ast.stmt, last: ast.Expr) -> bool:
        """Return whether the last line, such as `- b` under `y = a`, was surely meant as part of the line above."""
        if last.col_offset or isinstance(assignment, ast.For) or self._lines[last.lineno - 1][0] not in "+-":
            return False
        target = next(node.id for node in ast.walk(assignment) if isinstance(node, ast.Name))
        return not any(isinstance(node, ast.Name) and node.id == target for node in ast.walk(last))

    def error(self, node: ast.expr | ast.stmt, message: str) -> FormulaError:
        return FormulaError(f"At {self._place(node.lineno, self._offset(node.lineno, node.col_offset))}: {message}")

    @contextlib.contextmanager
    def blaming(self, node: ast.expr | ast.stmt) -> Iterator[None]:
        try:
            yield
        except GraphError as error:
            raise self.error(node, str(error)) from None

    def error_at_operator(self, node: ast.BinOp, message: str) -> FormulaError:
        line = node.left.end_lineno or node.lineno
        rest = self._lines[line - 1][self._offset(line, node.left.end_col_offset or 0) :].lstrip(" )")
        return FormulaError(f"At {self._place(line, len(self._lines[line - 1]) - len(rest))}: {message}")

    @staticmethod
    def _too_deep() -> FormulaError:
        return FormulaError(
            "The formula is nested too deeply, or has thousands of terms in a row. "
            "Split it into assignments: a = ...; b = ...; a + b."
        )

    def _offset(self, line: int, utf8_offset: int) -> int:
        return len(self._lines[line - 1].encode()[:utf8_offset].decode(errors="ignore"))

    def _place(self, line: int, offset: int) -> str:
        """Return where a character of the respelt line was typed."""
        typed = self._typed[line - 1]
        columns: list[int] = []
        done = 0
        for match in _RESPELT.finditer(typed):
            columns += [*range(done, match.start()), *[match.start()] * len(_respell(match))]
            done = match.end()
        columns += range(done, len(typed))
        offset += len(columns) - len(self._lines[line - 1])  # the indent that was dropped
        column = 1 + len(typed)
        if 0 <= offset < len(columns):
            column = 1 + columns[offset]
        if len(self._lines) == 1:
            return f"column {column}"
        return f"line {line}, column {column}"
