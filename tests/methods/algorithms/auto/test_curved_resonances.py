"""Resonances on surfaces that are no quadrics."""

import numpy as np
import pytest

from integray.methods.graph import Graph, GraphError
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import select
from integray.methods.graph.loops import loop
from integray.methods.graph.portable import packed, unpacked
from integray.methods.proposals.zoom import Zoom
from support import solve
from support.intervals import assert_near

X, Y = np.meshgrid(*[(np.arange(1000) + 0.5) / 1000] * 2)
WAVE = "(x[2] - 0.5 - 0.3*sin(5*x[0])*x[1])"
OTHER_WAVE = "(x[3] - 0.5 - 0.3*cos(4*x[0] + x[1]))"


def across(centres, width):
    return np.arctan((1 - centres) / width) + np.arctan(centres / width)


CASES = {
    "a thin ridge beside a constant": (f"1 + 1e4*exp(-({WAVE}/1e-4)**2)", 4, 1 + np.sqrt(np.pi)),
    "two resonances at once": (
        f"1e-6/({WAVE}**2 + 1e-6)/({OTHER_WAVE}**2 + 1e-6)",
        5,
        np.mean(across(0.5 + 0.3 * np.sin(5 * X) * Y, 1e-3) * across(0.5 + 0.3 * np.cos(4 * X + Y), 1e-3)),
    ),
    "the skin of a torus": (
        "abs(hypot(hypot(x[0] - 0.5, x[1] - 0.5) - 0.3, x[2] - 0.5) - 0.1) < 1e-4",
        3,
        4 * np.pi**2 * 0.3 * 0.1 * 2e-4,
    ),
}


@pytest.mark.parametrize(("formula", "size", "exact"), CASES.values(), ids=CASES)
def test_a_curved_resonance_gets_a_channel(formula, size, exact):
    job = {"integrand": formula, "variables": {"x": {"bounds": [0, 1], "size": size}}}
    result = solve(job, method="auto", evaluations=2**16)
    assert_near(result, exact)
    assert result.standard_error < 0.04 * exact  # uniform points have 8% to 100%
    assert (result.diagnostics["chosen"], result.warnings) == ("channels", [])


def surfaces(count):
    point = Graph().input("u", (4,))
    return [300 * (select(point, at) - 0.5 - 0.3 * np.sin(4 * select(point, at + 1))) for at in range(count)]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_zoom_draws_from_its_density(count):
    rng = np.random.default_rng(count)
    zoom = Zoom.unfitted(packed(surfaces(count)), np.arange(count), halvings=1, dimension=4)
    zoom = zoom.refitted(rng.random((4, 200)) ** 1.5, np.ones(200))
    drawn, even = zoom.draw(rng.random((4, 20000))), rng.random((4, 20000))
    # Both sides have the mean ∫ q/(1 + q) Σu, and are bounded.
    sides = [own.sum(axis=0) / (1 + np.exp(sign * zoom.log_density(own))) for own, sign in ((drawn, 1), (even, -1))]
    assert abs(sides[0].mean() - sides[1].mean()) < 4.5 * np.sqrt(np.var(sides, axis=1).sum() / 20000) < 0.03


def test_a_packed_graph_gives_the_same_values():
    point = Graph().input("u", (4,))
    results = [np.sqrt(select(point, range(3, 0, -1))) * point.graph.constant([1, 2, 3]), select(point, 0) + 1]
    given = {"u": np.random.default_rng(0).random((4, 5))}
    assert (unpacked(packed(results)).rows(given, 5) == Formula(results).rows(given, 5)).all()


def test_a_loop_is_not_packed():
    start = Graph().input("u", ())
    step = start.graph.step(3)
    state = start.graph.state(step, start)
    with pytest.raises(GraphError, match="cannot be stored"):
        packed(loop(step, [state], [start], [state * state], []))
