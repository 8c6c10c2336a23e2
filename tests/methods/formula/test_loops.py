"""Loops in formulas mean what they do in Python, are one node whatever their count, and are refused clearly."""

import numpy as np
import pytest

from integray.methods.formula import FormulaError, compile_event, compile_value
from integray.methods.graph import walk
from support import solve
from support.formulas import LOOPS, PARAMETERS, POINTS, VARIABLES, evaluate, names

PYTHON = {name: getattr(np, name) for name in ("sum", "sin", "cos", "tanh", "exp", "sqrt", "cumsum", "roll")}


@pytest.mark.parametrize(
    "text", [*LOOPS, "t = 1\nfor k in range(3):\n  t = t*1j + x\nt", "t = x\nfor k in range(0):\n  t = y\nt"]
)
def test_a_loop_agrees_with_python(text):
    *statements, last = text.split("\n")
    actual = evaluate(text)
    for point in (0, POINTS - 1):
        scope = PYTHON | PARAMETERS | {name: values[..., point] for name, values in VARIABLES.items()}
        exec("\n".join([*statements, f"result = {last}"]), scope)
        assert np.shape(scope["result"]) == actual.shape[:-1]
        np.testing.assert_allclose(actual[..., point], scope["result"], rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "\n    t = 0\n    for k in range(3):\n        t += v[k]\n\n    t\n",
        "t = 0\r\nfor k in range(3):\r\n\tt += v[k]\r\n# done\r\nt",
        "t = 0\nfor k in range(3): t = (t +\n v[k])\nt",
        "t = 0\nfor k in range(3):\n\u00a0\u00a0t += v[k]\n+t",
    ],
)
def test_indents_as_they_are_pasted(text):
    np.testing.assert_allclose(evaluate(text), VARIABLES["v"].sum(axis=0))


def test_the_graph_does_not_grow_with_the_count():
    sizes = {
        len(walk(compile_value(f"t = x\nfor k in range({count}):\n  t = sin(t) + k\nt", names()).results))
        for count in (2, 2_000_000)
    }
    assert sizes == {3}


@pytest.mark.parametrize(
    ("steps", "place", "mend"),
    [
        ("for k in range(10**12):\n  t += x", "line 2", "the limit is 10,000,000"),
        ("for k in range(10**4):\n  for j in range(10**4):\n    t += x", "line 3", "the limit is 10,000,000"),
        ("for k in range(10**6):\n  t += sum(sin(v*t)*cos(v*t))", "line 2", "fewer steps"),
        ("for k in range(10**6):\n  t = sin(t + k)", "line 2", "too much to check"),
        ("for k in range(4):\n  t += v[k]", "line 3, column 8", "index 3 is out of range"),
        ("for k in range(3):\n  t += v[k/2]", "line 3", "whole number"),
        ("j = 0\nfor k in range(3):\n  t += v[j]\n  j += 1", "line 4", "the loop's own index"),
        ("for k in range(3):\n  t += sum(v[:k])", "line 3", "running total"),
        ("for k in range(3):\n  t += sum(v[k:k + 2])", "line 3", "runs over an end"),
        ("for k in range(x):\n  t += 1", "line 2", "does not depend on the variables"),
        ("for k in range(2.5):\n  t += 1", "line 2", "whole number"),
        ("for k in range(3):\n  for j in range(k):\n    t += 1", "line 3", "the same in every step"),
        ("for k in range(9):\n  t = append(t, x)", "line 2", "changes its size"),
        ("for k in range(3):\n  v[k] = 1", "line 3", "cannot be assigned"),
        ("for k in range(3):\n  if x > 0:\n    t += 1", "line 3", "a if condition else b"),
        ("while t < 3:\n  t += 1", "line 2", "fixed number of steps"),
        ("for k, u in enumerate(v):\n  t += u", "line 2", "range(len(z))"),
        ("for k in 3:\n  t += 1", "line 2", "range(len(z))"),
        ("for k in range(3):\nt += 1", "line 3", "Indent"),
        ("for k in range(3)\n  t += 1", "line 2", "colon"),
        ("u = 1; for k in range(3): t += 1", "line 2", "line of its own"),
        ("for k in range(3):\n  t += u\n  u = k", "line 3", "unknown name 'u'"),
    ],
)
def test_bad_loops(steps, place, mend):
    with pytest.raises(FormulaError) as refused:
        compile_value(f"t = 0\n{steps}\nt", names())
    assert place in str(refused.value) and mend in str(refused.value)


def test_a_loop_needs_a_value_after_it():
    with pytest.raises(FormulaError, match="not indented"):
        compile_value("t = 0\nfor k in range(3):\n  t += x\n  t", names())
    with pytest.raises(FormulaError, match="keep a number"):
        compile_event("hit = 0\nfor u in v:\n  hit = hit or u > 1\nhit", names())


def test_narrow_peaks_that_a_loop_adds_up_are_found():
    text = "t = 1\nfor c in centres:\n  t += exp(-sum((x - c)**2)/1e-6)/(1e-3*sqrt(pi))**4\nt"
    variables = {"x": {"bounds": [0, 1], "size": 4}}
    result = solve(
        {"integrand": text, "variables": variables, "parameters": {"centres": [0.3, 0.7]}},
        method="auto",
        evaluations=2**16,
    )
    assert abs(result.estimate - 3) < 5 * result.standard_error < 0.01
