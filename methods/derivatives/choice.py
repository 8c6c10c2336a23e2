"""Choosing each derivative's rule and step, on a pilot."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.methods.derivatives.lifted import Lifted
from integray.methods.derivatives.rows import evaluate_for, neighbour, neighbouring_domain
from integray.methods.derivatives.rules import OFFSETS, Rule
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.problem.python import PythonIntegrand
from integray.methods.problem.python.unused import words_in

_RUNGS = 8
_RUNG = 8.0
_MINUTE = 1e-4  # of a step
_BEND = 0.2
_MOST_POINTS = 256
_FEWEST_POINTS = 4
PILOT_CALLS = 4 * _RUNGS * _FEWEST_POINTS
"""The fewest for each entry."""
# What one step may change, as a share of the spread. Across a jump the variance goes as its inverse.
_CHANGE_WITH_JUMPS = 0.2
_SMOOTH_CHANGE = 0.01
_FIRST_STEP = 0.1
_DEEP_SCORE = 30.0

Change = Callable[[Rule], Floats]
"""How much one step of a rule changes what it differences, at each point. NaN if it leaves the parameter's range."""
_OUT_OF_RANGE = np.array([np.nan])


def choose_rules(problem: Problem, budget: int, rng: np.random.Generator) -> list[Rule]:
    """Return a rule for each entry of each parameter, within a budget of evaluations."""
    lifted = Lifted.of(problem)
    sizes = {name: problem.parameters[name].size for name in problem.job.derivatives}
    each = budget // sum(sizes.values())
    count = int(np.clip(each // (4 * _RUNGS), _FEWEST_POINTS, _MOST_POINTS))
    points = ScorePoints(rng.standard_normal((problem.dimension, count)))
    is_discrete = problem.domain.has_discrete
    has_jumps = is_discrete or not lifted or lifted.has_steps
    rules = []
    for name, size in sizes.items():
        is_in_variables = name in words_in(problem.job.model_dump(include={"variables"}))
        if lifted and not is_in_variables and (exact := _exact(problem, lifted, name, size, each * size // 2, rng)):
            rules += exact
            continue
        # Reweighting is the noisier where the integrand is smooth, and has no peak that holds the points in place.
        gains = is_discrete or problem.job.integrand is None or bool(lifted and has_jumps)
        for entry in range(size):
            rule = Rule(name, entry, "reweighted")
            if gains and not _is_read(problem, lifted, name):
                rule = _with_step(problem, rule, lambda own: _density_change(problem, own, points), _SMOOTH_CHANGE)
                if rule.step and _keeps_support(problem, rule):
                    rules.append(rule)
                    continue
            wanted = _CHANGE_WITH_JUMPS if has_jumps else _SMOOTH_CHANGE
            rule = replace(rule, kind="differenced", may_jump=has_jumps)
            rules.append(_with_step(problem, rule, lambda own: _value_change(problem, own, points), wanted))
    for rule in rules:
        if rule.kind != "exact" and not rule.step:
            raise InvalidJob.at(
                "/derivatives",
                f"The job cannot be run with '{rule.parameter}' a little above and below its value, as at the end of "
                "its range or for a count. Move it inside its range, or leave it out.",
            )
    return rules


def _exact(problem: Problem, lifted: Lifted, name: str, size: int, budget: int, rng: np.random.Generator) -> list[Rule]:
    if not lifted.moves_a_step(name):
        return [Rule(name, entry, "exact") for entry in range(size) if lifted.gradients((name,), False)]
    if problem.job.refine:  # a velocity belongs to one number of steps
        return []
    velocities = lifted.velocities(name, budget, rng)
    return [] if velocities is None else [Rule(name, i, "exact", velocity=own) for i, own in enumerate(velocities)]


def _is_read(problem: Problem, lifted: Lifted | None, name: str) -> bool:
    if isinstance(problem.integrand, PythonIntegrand):
        return name in problem.integrand.choice.call.taken
    return lifted is None or lifted.reads(name)


def _with_step(problem: Problem, rule: Rule, change: Change, wanted: float) -> Rule:
    """Go down a ladder of steps until the change is small and in proportion. The step is 0 if none can be taken."""
    size = abs(float(problem.parameters[rule.parameter].flat[rule.entry]))
    step = _FIRST_STEP * max(size, 1)
    for _ in range(_RUNGS):
        found = change(replace(rule, step=step))
        if found.mean() <= _RUNG * wanted and _is_in_proportion(found, change(replace(rule, step=_MINUTE * step))):
            return replace(rule, step=float(step * wanted / max(found.mean(), wanted)))
        step = min(step / _RUNG, _FIRST_STEP * size) if np.isnan(found).any() and size else step / _RUNG
    return replace(rule, step=0.0 if np.isnan(found).any() else step)


def _is_in_proportion(changes: Floats, minute: Floats) -> bool:
    """Say whether a step is short beside the function's swings. Jumps hardly show in a minute one, and are ignored."""
    if changes.shape != minute.shape or 4 * np.count_nonzero(minute) <= np.count_nonzero(changes):
        return True
    moved = minute > 0
    return bool(abs(np.median(_MINUTE * changes[moved] / minute[moved]) - 1) < _BEND)


@np.errstate(all="ignore")
def _value_change(problem: Problem, rule: Rule, points: ScorePoints) -> Floats:
    try:
        below, above = (_response(problem, neighbour(problem, rule, end), points) for end in OFFSETS[[0, -1]])
    except (InvalidJob, JobFailed):
        return _OUT_OF_RANGE
    is_finite = np.isfinite(below) & np.isfinite(above)
    if not is_finite.any():
        return np.zeros(1)
    both = np.array([below, above])[:, is_finite]
    changes = abs(both[1] - both[0]) / np.ptp(OFFSETS)
    if problem.job.log_integrand is not None:
        return np.minimum(changes, np.median(changes))
    spread = abs(both - np.median(both, axis=1, keepdims=True)).mean() or abs(both).mean()
    return changes / (spread or 1)


def _response(problem: Problem, other: Problem, points: ScorePoints) -> Floats:
    """Return what shows a change best: an event's margin, a logarithm, or the value itself."""
    values = evaluate_for(problem, other, points, 0.0, probe=False)
    if other.event:
        return other.event.score(values.margins)
    return values.logs() if problem.job.log_integrand is not None else np.sign(values.rows[0]) * np.exp(values.logs())


@np.errstate(all="ignore")
def _density_change(problem: Problem, rule: Rule, points: ScorePoints) -> Floats:
    try:
        values = problem.domain.place(points).values
        below, above = (neighbouring_domain(problem, rule, end).log_density(values) for end in OFFSETS[[0, -1]])
    except (InvalidJob, JobFailed):
        return _OUT_OF_RANGE
    changes = abs(above - below) / np.ptp(OFFSETS)
    return changes if np.isfinite(changes).all() else _OUT_OF_RANGE


def _keeps_support(problem: Problem, rule: Rule) -> bool:
    """Say whether every finite end stays where it is. Reweighting would miss the mass that crosses one."""
    deep = ScorePoints(np.tile([-_DEEP_SCORE, _DEEP_SCORE], (problem.dimension, 1)))
    try:
        values, moved = (own.place(deep).values for own in (problem.domain, neighbouring_domain(problem, rule, 1)))
    except JobFailed:
        return False
    is_at_an_end = problem.domain.are_at_an_end(deep.scores())
    gaps = abs(np.vstack(list(values.values())) - np.vstack(list(moved.values())))
    return bool((gaps[is_at_an_end] <= 1e-9 * rule.step).all())
