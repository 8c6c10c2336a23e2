"""Points far out along the integrand's ridges and tails, where an approximation must be tested too.

Exploration's points stand for all but about a millionth of the mass, which is not enough for an error of 1e-12.
So some of them are moved by Metropolis steps on a low power of the integrand, with the differences of other points
as the steps (ter Braak 2006).
"""

from dataclasses import replace

import numpy as np
from scipy import special

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.approximation.validation import Scaled, Validation
from integray.methods.search.queries import Search
from integray.methods.solvers.metropolis import accepts

_WALKERS = 384
_FEWEST_WALKERS = 32
_STEPS = 8
_MOST_SHARE = 1 / 16  # of the budget
_DEPTH = 12.0  # how far the logarithm of the density at a typical point should lie below that of the bulk
_LEAST_POWER = 0.1
_LINES = 64
_RUNGS = np.arange(-16.0, 17.0)  # in the logarithm of the odds


def with_outskirts(validation: Validation, integrand: Scaled, rng: np.random.Generator) -> Search[Validation]:
    chosen = validation.typical(min(_WALKERS, int(_MOST_SHARE * integrand.left) // _STEPS), rng)
    scores = validation.draws.scores[:, chosen]
    values = validation.values[:, chosen]
    dimension, count = scores.shape
    if count < _FEWEST_WALKERS:
        return validation
    power = max(dimension / (dimension + 2 * _DEPTH), _LEAST_POWER)
    logs = _log_density(scores, values)
    for _ in range(_STEPS):
        lengths = np.exp(rng.uniform(-2, 0.7, count)) * 1.7 / np.sqrt(dimension)
        tried = scores + lengths * (scores[:, rng.permutation(count)] - scores[:, rng.permutation(count)])
        tried = tried.clip(-normal.FARTHEST_SCORE, normal.FARTHEST_SCORE)
        found = yield from integrand.at(Coordinates.scores(dimension), tried)
        tried_logs = _log_density(tried, found)
        accepted = accepts(power * (tried_logs - logs), rng)
        scores = np.where(accepted, tried, scores)
        values = np.where(accepted, found, values)
        logs = np.where(accepted, tried_logs, logs)
    live = np.flatnonzero(logs > -np.inf)
    # Each stands for a volume ∝ 1/density^power, and together they are given a small share of the mass.
    log_volumes = normal.log_density(scores[:, live]) - power * logs[live] - log_sum_exp((1 - power) * logs[live])
    moved = _standing_for(validation, scores[:, live], values[:, live], log_volumes - np.log(8))
    return replace(validation.joined(moved), far_count=len(live))


@np.errstate(all="ignore")
def along_diagonals(validation: Validation, integrand: Scaled, rng: np.random.Generator) -> Search[Validation | None]:
    """Return points on lines through typical ones, along which the odds of every coordinate change by one factor.

    A tail that falls as a power is such a line, and too narrow for a walk to follow. Each line's mass is shared among
    its points by their density, as in a Gibbs step.
    """
    chosen = validation.typical(min(_LINES, int(_MOST_SHARE * integrand.left) // len(_RUNGS)), rng, power=1.0)
    if not chosen.size:
        return None
    through = validation.draws.scores[:, chosen]
    starts = special.log_ndtr(through) - special.log_ndtr(-through)
    directions = np.where(np.arange(len(chosen)) % 2, np.sign(starts), 1.0)
    logits = starts[..., None] + directions[..., None] * _RUNGS
    log_tails = -abs(logits) - np.log1p(np.exp(-abs(logits)))
    scores = (-np.sign(logits) * normal.quantile(np.exp(log_tails))).clip(-normal.FARTHEST_SCORE, normal.FARTHEST_SCORE)
    values = yield from integrand.at(Coordinates.scores(len(scores)), scores)
    log_slopes = (2 * log_tails + abs(logits)).sum(axis=0)
    log_totals = log_sum_exp(np.log(abs(values).sum(axis=0)) + log_slopes, axis=1)[:, None]
    log_mass = np.log(abs(validation.values).sum(axis=0) @ validation.volumes / len(chosen))
    log_volumes = log_mass + log_slopes - log_totals
    is_live = np.isfinite(log_volumes)
    return _standing_for(validation, scores[:, is_live], values[:, is_live], log_volumes[is_live])


def _standing_for(like: Validation, scores: Floats, values: Floats, log_volumes: Floats) -> Validation:
    blank = like.draws.take(np.zeros(len(log_volumes), np.int64))
    draws = replace(blank, scores=scores, log_intensity=-log_volumes, log_kept=np.zeros(len(log_volumes)))
    return Validation(draws, values, like.exponent)


@np.errstate(divide="ignore")
def _log_density(scores: Floats, values: Floats) -> Floats:
    return np.log(abs(values).sum(axis=0)) + normal.log_density(scores)
