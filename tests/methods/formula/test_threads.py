"""Formulas are checked on many threads at once."""

import ast
import gc
import sys

import pytest

from support import solve


def test_a_parse_that_another_interrupts_still_succeeds():
    """A collection is the one moment at which another thread can start parsing, so this one parses in its place."""

    interruptions = []

    def parse_meanwhile(*_):
        if sys._getframe(1).f_code is ast.parse.__code__ and len(interruptions) < 50:
            interruptions.append(ast.parse("y"))

    job = {"integrand": "+".join(["(0*x + 1)"] * 40), "variables": {"x": [0, 1]}, "method": "plain", "evaluations": 10}
    solve(job)  # so that nothing is left to import
    thresholds = gc.get_threshold()
    gc.callbacks.append(parse_meanwhile)
    gc.set_threshold(20)
    try:
        result = solve(job)
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(parse_meanwhile)
    assert result.estimate == pytest.approx(40)
    assert interruptions or sys.version_info >= (3, 12)  # which collects only between bytecodes
