"""What to tell an author who wrote in the manner of paper, or of another language."""

import ast
import re
from collections.abc import Collection

from integray.api_schemas.base import suggestion

NOT_A_FUNCTION = "only named functions can be called. For a product write *, as in 2*(x + 1)."
LOOP_OVER = "a loop runs over a range or a vector, with one name: for k in range(len(z)), or for y in data."
BROKEN_LINE = "this line starts a new value, and the line above goes unused. To continue that line, use brackets."
_WHOLE_VECTORS = (
    "Work on whole vectors, as in sum(w*x**2) or sum(x[1:]*x[:-1]), or write a for loop on lines of its own."
)

_OTHER_NAMES = {
    "pnorm": "norm_cdf", "normcdf": "norm_cdf", "phi": "norm_cdf", "dnorm": "norm_pdf", "qnorm": "norm_ppf",
    "sigmoid": "expit", "logistic": "expit", "besselj": "jv", "bessely": "yv", "besseli": "iv", "besselk": "kv",
    "choose": "binom", "comb": "binom", "psi": "digamma", "step": "heaviside", "theta": "heaviside", "sgn": "sign",
    "ifelse": "where", "range": "arange", "linspace": "arange", "concatenate": "append", "solve": "inv",
    "avg": "mean", "average": "mean", "pmax": "max", "pmin": "min", "length": "len", "re": "real", "im": "imag",
}  # fmt: skip

_HABITS = {
    r"\blambda\b": "'lambda' is a reserved word: call a parameter lam or λ, and write no functions of your own.",
    r";\s*for\b": "A loop begins on a line of its own, and its steps are indented below it.",
    r"^\s*for\b[^:]*$": "End the line with a colon: for k in range(n):",
    r"&&|\|\|": "Join comparisons with `and` and `or`; a vector's length is norm(v).",
    r"!(?!=)": "Write factorial(n) for n!, and `not` for negation.",
    r"√": "Write sqrt(x).",
    r"\\[a-zA-Z]": "LaTeX is not understood: write exp(-x**2/2).",
    r"\?": "Write `a if condition else b`.",
    r"=[<>]|<>": "Compare with <=, >= or !=.",
    r"\.\*|\.\/": "Operators already work entry by entry: leave out the dot.",
    r"(^|[(*/+-])\s*\|": "Write abs(x) for |x|.",
}


def for_syntax(line: str, complaint: str) -> str:
    for pattern, mend in _HABITS.items():
        if re.search(pattern, line):
            return mend
    if "indent" in complaint:
        return "Indent the lines of a loop, all by the same amount, and no others."
    if "assign" in complaint:
        return "Only a plain name can be assigned to; compare with ==."
    return "Check the brackets, and write every product with *, as in 2*x."


def for_statement(statement: ast.stmt) -> str:
    match statement:
        case ast.For():
            return LOOP_OVER
        case ast.While() | ast.Break() | ast.Continue():
            return "a loop has a fixed number of steps. To stop early, freeze the values: y = y if done else step."
        case ast.If():
            return "there is no if statement. Choose between values: y = a if condition else b."
        case ast.Assign(targets=[ast.Subscript()]) | ast.AugAssign(target=ast.Subscript()):
            return "an entry cannot be assigned to. Keep a running value, or write v = where(arange(n) == k, y, v)."
    return (
        "only assignments, name = value, and for loops may come before the final value. "
        "To go on over several lines, use brackets."
    )


def not_allowed(node: ast.expr) -> str:
    match node:
        case ast.Tuple():
            return "a comma is out of place. Write decimals with a point, and lists in [brackets]."
        case ast.GeneratorExp() | ast.ListComp():
            return f"a loop cannot stand inside an expression. {_WHOLE_VECTORS}"
        case ast.Lambda():
            return "lambda is not allowed. Write the expression itself, in the job's variables."
        case ast.Set():
            return "braces are not allowed. Group with (round brackets)."
        case ast.Constant(value=None):
            return "None is not allowed. For a matrix from two vectors, use outer(a, b)."
    return (
        "this is not allowed. A formula holds arithmetic, comparisons, indexing and known functions; "
        "use a Python function for more."
    )


def unknown_name(name: str, own: Collection[str], functions: Collection[str]) -> str:
    unknown = f"unknown name '{name[:80]}'."
    if name in functions:
        return f"'{name}' is a function. Call it, as in {name}(x), or define it in parameters."
    if name.lower() in functions and name.lower() not in own:
        return f"{unknown} For the function write {name.lower()}(x)."
    if entry := re.fullmatch(r"(.*[^\d_])_?(\d{1,6})", name[:80]):
        if entry[1] in own:
            return (
                f"{unknown} Did you mean '{entry[1]}'? A vector's entries are {entry[1]}[0], {entry[1]}[1] and so on."
            )
    elif name in ("i", "I", "j"):
        return f"{unknown} The imaginary unit is 1j. {suggestion(name, own)}"
    elif len(name) == 2 and name[0] in own and name[1] in own:
        return f"{unknown} For a product write {name[0]}*{name[1]}."
    return f"{unknown} {suggestion(name, [*own, 'pi', 'e', 'inf'])}"


def unknown_function(name: str, own: Collection[str], functions: Collection[str]) -> str:
    if name in own or name in ("pi", "π", "e"):
        shown = name[:80]
        return f"'{shown}' is not a function. Write {shown}*(...) for a product, or {shown}[0] for a vector's entry."
    return f"unknown function '{name[:80]}'. {suggestion(_OTHER_NAMES.get(name.lower(), name), functions)}"
