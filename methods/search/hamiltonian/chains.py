"""Chains in a flow's scores that feel the posterior's gradient."""

import math

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.search.hamiltonian.density import slopes_at
from integray.methods.search.smc.chains import QUARTER_TURN, Chains, Measured

MOST_LEAPS = 12


def leaps_for(angle: float) -> int:
    return min(math.ceil(QUARTER_TURN / angle - 0.3), MOST_LEAPS)


def chains_of(problem: Problem, flow: Flow, scores: Floats) -> Chains:
    """Beginning them takes one gradient each, and a move one for each leap."""

    @np.errstate(all="ignore")
    def measure(scores: Floats) -> Measured:
        passed = flow.forward(scores)
        logs, gradients = slopes_at(problem, passed.points)
        log_ratios, pulls = logs - passed.log_density, flow.pull(passed, gradients)
        if (is_lost := ~np.isfinite(log_ratios + pulls.sum(axis=0))).any():
            log_ratios[is_lost], pulls[:, is_lost] = -np.inf, 0.0
        return Measured(scores, log_ratios, pulls)

    return Chains(measure, measure(scores))
