"""Whatever the text, the compiler gives a formula that runs, or a FormulaError."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from integray.methods.formula import FormulaError, calls, compile_event, compile_outputs
from integray.methods.graph.nonfinite import exceeds_doubles, leaves_domain
from support.formulas import POINTS, VARIABLES, names

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
ATOMS = ["x", "v", "w", "M", "a", "0", "-1", "2", "3", "0.5", "1e308", "1j", "inf", "9**15", "True", "None", "'s'", "q"]
MARKS = [*"+-*/^%@<>=&|~!()[]{},;:.#\\\n\r\t\0 ²⁻−π∞é\ud800", "**", "==", " if ", " else ", " and ", "lambda", "np."]
FORMS = [
    "({} + {})", "({}**{})", "({} % {})", "({} @ {})", "({} > {})", "({} and {})", "({} | {})", "~{}", "{}.T",
    "[{}, {}]", "({})[{}]", "({})[{}:{}]", "({})[::{}]", "({})[{}, {}]", "({} if {} else {})", "sum({}, axis={})",
    "any({} < {})", "{f}()", "{f}({})", "{f}({})", "{f}({}, {})", "{f}({}, {})", "{f}({}, {}, {})", "{f}(*{})",
    "{f}(**{})",
]  # fmt: skip


def compiles_or_is_refused(text):
    for compiler in (compile_outputs, lambda *arguments: compile_event(*arguments)[0]):
        try:
            formula = compiler(text, names())
        except FormulaError as error:
            assert 20 < len(str(error)) < 3000
            continue
        with np.errstate(all="ignore"):
            rows = formula.rows(VARIABLES, POINTS)
        assert rows.shape == (formula.row_count, POINTS)
        assert rows.dtype == (complex if formula.is_complex else float)
        leaves_domain(formula, VARIABLES)
        exceeds_doubles(formula, VARIABLES)


def _filled(parts):
    return st.builds(
        lambda form, name, *filling: form.format(*filling, f=name),
        st.sampled_from(FORMS), st.sampled_from(list(calls.FUNCTION_NAMES)), parts, parts, parts,
    )  # fmt: skip


@seeded
@given(st.text(st.characters()) | st.lists(st.sampled_from(ATOMS + MARKS), max_size=12).map("".join))
def test_arbitrary_text(text):
    compiles_or_is_refused(text)


@seeded
@given(_filled(st.sampled_from(ATOMS) | _filled(st.sampled_from(ATOMS))))
def test_well_formed_nonsense(text):
    compiles_or_is_refused(f"[{text}]")
    compiles_or_is_refused(text)


def test_every_function_with_every_kind_of_argument():
    for name in calls.FUNCTION_NAMES:
        for arguments in ("M*x", "1j*v", "1j*M", "w, 1j*x", "1j*x, 2, 3", "-x, v, 1j"):
            compiles_or_is_refused(f"[{name}({arguments})]")
