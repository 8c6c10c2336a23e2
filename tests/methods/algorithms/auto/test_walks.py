"""Events that a random walk reaches."""

import math

import numpy as np
import pytest
from scipy import stats

from integray.methods.numerics import normal
from integray.methods.proposals.walk import Increment, WalkTilt
from support import solve
from support.results import assert_right

pytestmark = pytest.mark.slow


def test_the_tilt_is_a_density_that_its_draws_follow():
    edges = np.linspace(-8, 8, 101)
    ends = np.column_stack([edges[:-1], edges[1:]])
    tilt = WalkTilt.of(np.arange(6)[None], [Increment(ends, ends - 0.3)], 0.6, 1.5)
    counts = np.full(len(tilt.shares), 20_000)
    drawn = tilt.draw(np.random.default_rng(0).random((7, counts.sum())), counts, counts / counts.sum())
    scores, weights = drawn.points.scores(), np.exp(drawn.log_weight)
    for values, mean in [
        (weights, 1),
        *((weights * own, 0) for own in scores),
        (weights * (scores[0] > 1), normal.tails(np.array([1.0]))[1][0]),
    ]:
        assert abs(values.mean() - mean) < 5 * values.std() / math.sqrt(len(values))


def chance_of_overflow(arrivals, slots, level):
    """Follow a buffer that sends one a slot, as a Markov chain."""
    steps = arrivals.pmf(np.arange(level) - np.arange(level)[:, None] + 1)
    steps[0, 0] += arrivals.pmf(0)
    return 1 - np.linalg.matrix_power(steps, slots)[0].sum()


def test_a_buffer_that_overflows_at_any_time():
    event = "q = 0\ntop = 0\nfor k in range(60):\n    q = max(q + a[k] - 1, 0)\n    top = max(top, q)\ntop > 13.5"
    variables = {"a": {"distribution": "binom", "n": 4, "p": 0.15, "size": 60}}
    result = solve({"event": event, "variables": variables}, method="auto", evaluations=2**16, confidence=0.9999)
    assert result.diagnostics["chosen"] == "Siegmund's tilt"
    assert_right(result, chance_of_overflow(stats.binom(4, 0.15), 60, 14), within=0.02)
    assert result.relative_error < 0.012  # bounded weights give about 1.7/√n, on at least half the budget


@pytest.mark.parametrize(
    ("step", "variable"),
    [
        ("where(u[k] < 0.3, 1, -1)", {"distribution": "uniform"}),
        ("2*u[k] - 1", {"distribution": "bernoulli", "p": 0.3}),
    ],
)
def test_steps_that_are_level_in_their_variable_far_out(step, variable):
    event = f"q = 0\ntop = 0\nfor k in range(40):\n    q = max(q + {step}, 0)\n    top = max(top, q)\ntop > 13.5"
    job = {"event": event, "variables": {"u": variable | {"size": 40}}, "confidence": 0.9999}
    up_or_down = stats.rv_discrete(values=([0, 2], [0.7, 0.3]))
    assert_right(solve(job, method="auto", evaluations=2**15), chance_of_overflow(up_or_down, 40, 14), within=0.03)


def test_times_that_are_made_from_uniform_numbers():
    variables = {name: {"distribution": "uniform", "size": 40} for name in "uv"}
    job = {"limit_state": "min(15 + cumsum(log(u) - 4*log(v)))", "variables": variables, "confidence": 0.9999}
    assert_right(solve(job, method="auto", evaluations=2**15), 0.25 * math.exp(-0.75 * 15), within=0.02)


def test_ruin():
    """With exponential claims, the chance of ever being ruined is known. So many claims leave none of it out."""
    variables = {
        "claim": {"distribution": "expon", "size": 80},
        "income": {"distribution": "expon", "scale": [4] * 80},
    }
    job = {"limit_state": "min(15 + cumsum(income - claim))", "variables": variables, "confidence": 0.9999}
    assert_right(solve(job, method="auto", evaluations=2**16), 0.25 * math.exp(-0.75 * 15), within=0.01)


def test_another_way_to_fail_is_not_lost():
    variables = {"claim": {"distribution": "expon", "size": 40}, "z": {"distribution": "norm"}}
    job = {"event": "max(cumsum(claim - 3)) > 10 or z > 4", "variables": variables, "confidence": 0.9999}
    alone = solve(job, event="max(cumsum(claim - 3)) > 10", method="auto", evaluations=2**16)
    result = solve(job, method="auto", evaluations=2**17)
    assert result.warnings or abs(result.estimate - alone.estimate - stats.norm.sf(4)) < 5 * (
        result.standard_error + alone.standard_error
    )
