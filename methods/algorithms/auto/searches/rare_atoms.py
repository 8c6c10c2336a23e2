"""Lines to the outcomes of discrete variables that are too rare for the counted run to draw."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.algorithms.auto.searches.modes import room_for_a_last_search
from integray.methods.estimation.importance_weights import normalised
from integray.methods.search.rare_atoms import LINES, RareAtoms
from integray.methods.search.summands.summand import LocatedSummand
from integray.methods.search.target import Target
from integray.methods.solvers.resampling import evenly


class AtomLines(Querying):
    name = "rare outcomes"

    def due(self, target: Target, progress: Progress) -> RareAtoms | None:
        survey, domain = progress.survey, target.problem.domain
        if self.has_run(survey) or not domain.has_discrete:
            return None
        shares = normalised(survey.pool.log_masses(survey.log_scales))
        lines = survey.pool.take(np.arange(0))
        if shares.any():
            chosen = evenly(shares, LINES)
            lines = survey.pool.kept_by_chance(chosen, np.log(LINES * shares[chosen]))
        return RareAtoms.of(domain, target.effort.budget, room_for_a_last_search(target, progress.spent), lines)

    def outcome(self, target: Target, progress: Progress, result: list[LocatedSummand]) -> Progress:
        return replace(progress, survey=replace(progress.survey, rare_outcomes=result))
