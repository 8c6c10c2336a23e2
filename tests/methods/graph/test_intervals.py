"""Interval arithmetic encloses every value, and ball arithmetic gives the reference's where that is sharp."""

import numpy as np
import pytest

from integray.methods.formula import compile_value
from integray.methods.graph import OPS, balls, intervals
from integray.methods.graph.formula import Formula
from support.formulas import LOOPS, POINTS, VARIABLES, names
from support.graphs import formula_of, named, node_of


def elementwise(names):
    return [name for name in sorted(names) if name in OPS and OPS[name].kind == "elementwise"]


def assert_enclosed(formula, centres, rng):
    count = next(iter(centres.values())).shape[-1]
    radii = {name: rng.exponential(1, own.shape) * 10 ** rng.uniform(-3, 0.5, count) for name, own in centres.items()}
    low, high = intervals.ranges(
        formula, *({name: centres[name] + side * radii[name] for name in centres} for side in (-1, 1))
    )
    for _ in range(20):
        points = {name: own + radii[name] * rng.uniform(-1, 1, own.shape) for name, own in centres.items()}
        with np.errstate(all="ignore"):
            values = formula.rows(points, count)
            assert not ((values < low - 1e-9 * (1 + abs(low))) | (values > high + 1e-9 * (1 + abs(high)))).any()
    return low, high


@pytest.mark.parametrize("name", elementwise([*intervals._RISING, *intervals._RULES]))
def test_each_rule_encloses_its_operation(name):
    node, inputs = node_of(name)
    rng = np.random.default_rng(1)
    low, high = assert_enclosed(Formula([node]), named(rng.normal(0.5, 1.5, (len(inputs), 400))), rng)
    assert np.isfinite(high - low).any()


@pytest.mark.parametrize("text", [*LOOPS, *map(formula_of, range(25))])
def test_a_random_formula_is_enclosed(text):
    assert_enclosed(compile_value(text, names()), VARIABLES, np.random.default_rng(2))


@pytest.mark.parametrize("part", ["real", "imag", "abs"])
@pytest.mark.parametrize(
    "text", ["1/Z", "Z*conj(Z - 2j) - Z**2", "-exp(Z)/(Z + 1j)**3", "(Z + 3)**-2", "prod(v + Z) + sum(Z*v)", "sqrt(Z)"]
)
def test_a_complex_formula_is_enclosed(part, text):
    formula = compile_value(f"Z = v[0] + 1j*v[1]; {part}({text})", names())
    low, high = assert_enclosed(formula, VARIABLES, np.random.default_rng(2))
    assert np.isfinite(high - low).any() == ("sqrt" not in text)


@pytest.mark.parametrize("name", elementwise([*balls._AS_THEY_ARE, *balls._RULES, "whole_power"]))
def test_each_operation_in_balls_agrees_with_the_reference(name):
    node, inputs = node_of(name)
    variables = named(np.random.default_rng(3).uniform(0.1, 0.9, (len(inputs), 10)) + (name == "arccosh"))
    formula = Formula([node])
    np.testing.assert_allclose(balls.precisely(formula, variables, 10), formula.rows(variables, 10), rtol=1e-11)


@pytest.mark.parametrize("text", [LOOPS[0], LOOPS[6], "sum((v - w)**2) + prod(cumsum(v))"])
def test_arrays_and_loops_in_balls_agree_with_the_reference(text):
    formula = compile_value(text, names())
    np.testing.assert_allclose(balls.precisely(formula, VARIABLES, POINTS), formula.rows(VARIABLES, POINTS), atol=1e-12)
