"""Positivisation: importance sampling of an integrand of mixed sign, about a function h whose integral is known.

    ∫f = ∫h + ∫(f − h)₊ − ∫(f − h)₋

Each part has one sign, so each can have zero variance under its own proposals.

1. Split f − h into its two parts, smoothly if asked.
2. Estimate each as `importance` does, on half the budget.

Source: Owen and Zhou (2000), section 6.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.options.importance import KnownFunction, PositivisationOptions
from integray.methods.algorithms.shared.mixture_method import MixtureMethod, Term
from integray.methods.diagnostics.floors import with_floors
from integray.methods.diagnostics.report import Report
from integray.methods.domain import Placement
from integray.methods.domain.interval import Interval
from integray.methods.estimation.estimate import Estimate, combine
from integray.methods.estimation.tallies import merge_all
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.scaled import NO_SCALE, Values
from integray.methods.problem import Problem
from integray.methods.problem.nonfinite import describe_point
from integray.methods.problem.source import Sets
from integray.methods.proposals.given.components import GivenComponents
from integray.methods.proposals.given.sampler import MixtureSampler


class Positivisation(MixtureMethod[PositivisationOptions]):
    audited = False  # each half keeps only its own part of the values, and those are audited instead

    def __init__(self, problem: Problem, options: PositivisationOptions) -> None:
        super().__init__(problem, options)
        about = options.about
        intervals = [v for v in problem.domain.variables.values() if isinstance(v, Interval)]
        if options.smoothing and any(interval.infinite_ends.any() for interval in intervals):
            self.refuse("cannot smooth over an infinite interval, where both parts would diverge. Use 0.", "smoothing")
        if not isinstance(about, KnownFunction):
            about = KnownFunction(expression=repr(about), integral=about and about * self._volume(intervals))
        self._centre = problem.compile(about.expression, "/method/about/expression")
        self._integral = about.integral
        self.samplers = [
            MixtureSampler(
                GivenComponents(problem, proposals, f"/method/{name}"),
                functools.partial(self._part, sign),
                problem.dimension,
                points=options.points,
                watched=(slice(1),),
            )
            for name, proposals, sign in (("positive", options.positive, 1.0), ("negative", options.negative, -1.0))
        ]

    def conclude(self, total: Estimate, terms: Sequence[Term]) -> tuple[Estimate, Report]:
        magnitudes = merge_all(term.sampled.magnitudes[0] for term in terms)
        known = Values.of(np.eye(len(total.mean), 1) * self._integral)
        exact = Estimate.without_noise(known.rows[:, 0], known.exponent)
        total = with_floors(total, magnitudes, self.problem.job.is_event)
        parts = {"positive_part": terms[0].estimate.value(), "negative_part": -terms[1].estimate.value()}
        answer = replace(combine([total, exact], [1.0, 1.0]), degrees_of_freedom=total.degrees_of_freedom)
        return answer, Report(parts)

    def _volume(self, intervals: Sequence[Interval]) -> float:
        if not all(interval.is_fixed and not interval.infinite_ends.any() for interval in intervals):
            self.refuse(
                "needs the integral of a constant, which it knows only between fixed, finite bounds. "
                'Give {"expression": ..., "integral": ...}.',
                "about",
            )
        return float(np.prod([np.prod(high - low) for low, high in (interval.bounds({}) for interval in intervals)]))

    def _part(self, sign: float, placement: Placement, log_weight: Floats, sets: Sets | None = None) -> Values:
        """Return z/2 ± √(η + z²/4) for z = f − h, and the other rows shared out in the same proportions."""
        values = self.problem.evaluate_placed(placement, log_weight, sets=sets)
        with np.errstate(all="ignore"):
            log_factor = np.nan_to_num(placement.log_jacobian + log_weight, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
            centre = self._centre_at(placement, log_factor > -np.inf)
            known = Values.of(np.array([centre, np.full_like(centre, np.sqrt(self.options.smoothing))]), log_factor)
            exponent = np.r_[max(values.exponent[0], *known.exponent), values.exponent[1:]]
            rows = values.at(exponent)
            centre, rounding = known.at(np.full(2, exponent[0]))
            half = (rows[0] - centre) / 2
            radius = np.hypot(half, rounding)
            part = half + sign * radius
            rows[1:] *= np.where(radius > 0, abs(part) / (2 * radius), 0.5)
        rows[0] = part
        own = Values.of(rows)
        return Values(own.rows, np.maximum(own.exponent + exponent, NO_SCALE))

    def _centre_at(self, placement: Placement, weighted: Bools) -> Floats:
        centre = np.where(weighted, self._centre.rows(placement.values, placement.count)[0] * placement.sign, 0.0)
        bad = ~np.isfinite(centre)
        if (point := self.problem.first_amid_the_mass(placement, bad)) is not None:
            where = describe_point(placement.values, point)
            raise JobFailed("nonfinite", f"The function in `about` is not finite at {where}. Mend its formula.")
        return np.where(bad, 0.0, centre)


METHOD = Positivisation
