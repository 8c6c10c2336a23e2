"""Fitting a Gaussian to one summand of a formula: at its peak, and within the region where its comparisons hold."""

from dataclasses import replace

import numpy as np

from integray.methods.estimation.importance_weights import tempered_weights, tempering_power
from integray.methods.numerics.arrays import Floats, uneven_fractions
from integray.methods.numerics.points import UniformPoints
from integray.methods.proposals.fits.moments import WeightedPoints
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.search.ascent import ascent_cost
from integray.methods.search.modes import Mode, distinct, find_modes, most_isolated
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.summands.summand import LocatedSummand, SummandObjective
from integray.methods.solvers.metropolis import accepts

_ELITE_SHARE = 1 / 4
_CLEARLY_HIGHER = 1.0
_ACCEPTANCE = 0.3
_LEAST_LOG_CHANCE = -70.0
_STALLED_FROM = -4.0  # in log chance: sooner, a slow rise may be only the heavy tail of a far larger one
_STALLED = 0.02  # the spread of the margins, over their distance from 0
_POINTS_A_STAIR = 48
_REACH_ON_STAIRS = 8.0  # in normal scores
_WIDENING = 1.1


def follow(
    objective: SummandObjective,
    has_margin: bool,
    probes: tuple[Floats, Floats] | None,
    start: Gaussian | None,
    rng: np.random.Generator,
) -> Search[list[LocatedSummand] | None]:
    """Return where the summand has its mass, or None if it has mass that could not be reached.

    `probes` are points and the summand's logarithms there, if it is peaked apart from its comparisons.
    `start` covers its support, if that is known.
    """
    modes = []
    if probes and np.any(probes[1] > -np.inf):
        points, logs = probes
        count = 1 + (objective.left > 4 * ascent_cost(len(points)))
        climber = objective.share(objective.left // (1 + has_margin) * 7 // 8)
        modes = yield from _climb(climber, points[:, most_isolated(np.arcsinh(points), logs, count)], rng)
        objective.left += climber.left
        if not (modes := distinct(modes, count)):
            return None
        if start is None or modes[0].gaussian.log_volume < start.log_volume:
            start = modes[0].gaussian
    if has_margin:
        return (yield from _enter_support(objective, start, rng))
    sites = []
    for mode in modes:
        site = yield from objective.located(mode.gaussian.mean[:, None], np.array([mode.log_height]), mode.log_mass)
        sites.append(replace(site, gaussian=mode.gaussian))
    return sites


def _climb(objective: Objective, starts: Floats, rng: np.random.Generator) -> Search[list[Mode]]:
    """Climb until no point around the top is clearly higher. A stall on a kink or a stair would hide the mass."""
    stairs = np.flatnonzero([own.is_discrete for own in objective.problem.domain.owners])
    stairs = np.repeat(stairs, min(_POINTS_A_STAIR, objective.left // 8 // max(len(stairs), 1)))
    count = 2 * len(starts) + 4 + len(stairs)
    while count < objective.left:
        climber = objective.share(objective.left - count)
        modes = yield from find_modes(climber, starts)
        objective.left += climber.left
        if not modes:
            break
        top = max(modes, key=lambda mode: mode.log_height)
        around = top.gaussian.place(rng.standard_normal((len(starts), count)))
        around[:, : len(stairs)] = top.gaussian.mean[:, None]
        around[stairs, np.arange(len(stairs))] += _REACH_ON_STAIRS * (2 * uneven_fractions(len(stairs)) - 1) ** 3
        heights = yield from objective.log_density(around)
        if not heights.max() > top.log_height + _CLEARLY_HIGHER:
            return modes
        starts = around[:, [heights.argmax()]]
    return []


def _enter_support(
    objective: SummandObjective, gaussian: Gaussian | None, rng: np.random.Generator
) -> Search[list[LocatedSummand] | None]:
    """Reach the summand's support through rising levels of its margin, by subset simulation (Au and Beck 2001)."""
    dimension = len(objective.coordinates.kinds)
    moves = 3 + dimension // 2
    levels = 12 if gaussian is None else 1
    size = int(np.clip(objective.left // (levels * moves), 20 + 4 * dimension, 100 + 20 * dimension))
    if size > objective.left:
        return None
    points = _draw(objective, gaussian, size, rng)
    logs, margins = yield from objective.read(points, objective.summand)
    log_chance = 0.0
    level = 0.0 if np.mean(margins >= 0) > _ELITE_SHARE else -np.inf
    strides = [0.6, 1 / np.sqrt(dimension)]
    while level < 0 and size * moves <= objective.left and log_chance > _LEAST_LOG_CHANCE:
        earlier, level = points, _next_level(margins, level)
        # A count's margins are tied on a plateau, which does not show that there is nothing higher.
        if level < 0 < margins.max() - level <= _STALLED * abs(level) and log_chance < _STALLED_FROM:
            return []  # the margin has reached its greatest value, so the comparisons never hold
        elite = np.flatnonzero(margins >= level)
        log_chance += np.log(len(elite) / size)
        points, logs, margins = (array[..., np.resize(elite, size)] for array in (points, logs, margins))
        for move in range(moves):
            kind = move % 2
            if kind:  # differences between the points suit a thin region's shape by themselves (ter Braak 2006)
                spread = points if len(elite) > _ELITE_SHARE * size / 2 else earlier
                trials = points + strides[kind] * (spread[:, rng.permutation(size)] - spread[:, rng.permutation(size)])
                log_ratios = _log_start(objective, gaussian, trials) - _log_start(objective, gaussian, points)
            else:
                trials, log_ratios = _crank_nicolson(objective, gaussian, points, strides[kind], rng), np.zeros(size)
            trial_logs, trial_margins = yield from objective.read(trials, objective.summand)
            taken = (trial_margins >= level) & accepts(log_ratios, rng)
            points[:, taken], logs[taken], margins[taken] = trials[:, taken], trial_logs[taken], trial_margins[taken]
            strides[kind] = min(strides[kind] * np.exp(taken.mean() - _ACCEPTANCE), 1)
    log_weights = np.where(margins >= 0, logs - _log_start(objective, gaussian, points), -np.inf)
    if np.count_nonzero(log_weights > -np.inf) <= dimension:
        return None if log_chance > _LEAST_LOG_CHANCE and not np.all(margins >= 0) else []
    weights = tempered_weights(log_weights, 0.0, tempering_power(log_weights, 0.0, _ELITE_SHARE * size))
    fit = WeightedPoints(points, weights, np.full(size, -300.0)).gaussian()
    site = yield from objective.located_by_sample(points, logs, log_weights + log_chance - np.log(size))
    return [replace(site, gaussian=Gaussian.of(fit.mean, fit.covariance * _WIDENING))]


def _next_level(margins: Floats, level: float) -> float:
    """A count's margins are tied, so their quantile may not rise. The next of their values then serves."""
    higher = margins[margins > max(level, margins.min())]
    quantile = np.quantile(margins, 1 - _ELITE_SHARE, method="lower")
    return min(float(max(quantile, higher.min()) if higher.size else quantile), 0.0)


def _draw(objective: Objective, gaussian: Gaussian | None, size: int, rng: np.random.Generator) -> Floats:
    """Draw from the Gaussian at the summand's peak, or else from the nominal distribution."""
    shape = len(objective.coordinates.kinds), size
    if gaussian is None:
        return objective.coordinates.of(UniformPoints(rng.random(shape)))
    return gaussian.place(rng.standard_normal(shape))


def _crank_nicolson(
    objective: Objective, gaussian: Gaussian | None, points: Floats, stride: float, rng: np.random.Generator
) -> Floats:
    """Return steps that keep the starting distribution, and so do not slow down with the dimension."""
    scores = gaussian.whiten(points) if gaussian else objective.coordinates.forward(points)[0].scores()
    moved = np.sqrt(1 - stride**2) * scores + stride * rng.standard_normal(scores.shape)
    return gaussian.place(moved) if gaussian else objective.coordinates.of_scores(moved)


def _log_start(objective: Objective, gaussian: Gaussian | None, points: Floats) -> Floats:
    if gaussian is None:
        return objective.coordinates.forward(points)[1]
    return gaussian.log_density(points)
