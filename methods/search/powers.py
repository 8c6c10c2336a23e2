"""Tempering: the targets |f|^β, with the power β rising to 1 (Neal 2001; Del Moral, Doucet and Jasra 2006)."""

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, tempered_weights, tempering_power
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.draws import Draws, blend
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.ascent import ascent_cost
from integray.methods.search.modes import Mode, most_isolated
from integray.methods.search.multistart import Multistart
from integray.methods.search.probes import EndCheck
from integray.methods.search.survey import Step, Survey
from integray.methods.search.target import Target

_LEAST_RISE = 1.3
_FEWEST_GRADIENTS = 12


class Powers(Target):
    modes_key = "peaks_found"
    modes_in_words = "peaks"
    is_smooth = True

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates.unbounded(self.problem.domain)

    @property
    def most_clusters(self) -> int:
        return int(self.effort.tuning.clusters)

    def next_step(self, survey: Survey) -> tuple[Step, Floats] | None:
        pool = survey.pool
        logs = blend(pool.logs, survey.log_scales)
        live = int((logs > -np.inf).sum())
        if not live:
            return None
        logs = logs - logs.max()
        wanted = self.effort.wanted_points
        if survey.step is None:
            wanted = min(wanted, live / 3)
            power = tempering_power(logs, pool.log_volumes, wanted)
        else:
            power = self._raised(float(survey.step.position[0]), survey, logs)
        weights = tempered_weights(logs, pool.log_volumes, power)
        is_final = power == 1 and effective_size(weights) >= wanted and live >= 3 * wanted
        return Step(np.array([power]), power == 1, is_final), weights

    def next_search(self, survey: Survey, latest: Draws, budget: int) -> Multistart | EndCheck | None:
        """Search after the initial sample and for as long as nothing is seen; then among the first tempered draws."""
        effort = self.effort
        tuning = effort.tuning
        is_known = survey.is_described and (effort.is_tight or (survey.structure.is_complete and not survey.is_broad))
        is_needless = is_known and not self.problem.hints.size
        if budget < _FEWEST_GRADIENTS * (self.problem.dimension + 1):
            return None
        if is_needless:
            if survey.rounds:
                return None
            return EndCheck(survey.log_scales, budget, _promising(latest, survey.log_scales, 1, budget)[:, 0])
        is_blind = not (survey.has_signal or survey.modes)
        if survey.rounds == 0 or is_blind:
            wanted = tuning.starts / 3 if survey.is_broad else tuning.starts
            starts = int(np.clip(budget // (2 * ascent_cost(self.problem.dimension)), 1, wanted))
            promising = _promising(latest, survey.log_scales, starts, budget)
            probes = budget if is_blind else effort.pilot_size // 16
            return Multistart(tuning, survey.log_scales, budget, promising, starts, probes, survey.modes)
        has_few_modes = 0 < len(survey.modes) <= tuning.many_modes
        if survey.rounds == 1 and has_few_modes and not (survey.is_final or effort.is_tight):
            promising = _promising(latest, survey.log_scales, int(tuning.starts), budget)
            return Multistart(tuning, survey.log_scales, budget, promising, known=survey.modes)
        return None

    def log_heights(self, modes: list[Mode]) -> Floats:
        log_jacobians = self.coordinates.forward(np.array([mode.gaussian.mean for mode in modes]).T)[1]
        return np.array([mode.log_height for mode in modes]) - log_jacobians

    def may_hide_peaks(self, initial: Survey) -> bool:
        if initial.structure.is_complete:
            return False
        return initial.step is None or bool(initial.step.position[0] < self.effort.tuning.sweep_power)

    def spread_at(self, step: Step | None) -> float:
        if step is None:
            return 1.0
        return 1 / max(float(step.position[0]), 0.01)

    def _raised(self, before: float, survey: Survey, logs: Floats) -> float:
        wanted = self.effort.wanted_points
        log_volumes = survey.pool.log_volumes
        power = tempering_power(logs, log_volumes, wanted, lowest=before)
        if power <= before and effective_size(tempered_weights(logs, log_volumes, power)) >= wanted:
            return min(_LEAST_RISE * before, 1.0)  # standing still would teach nothing new
        return power


def _promising(draws: Draws, log_scales: Floats, starts: int, budget: int) -> Floats:
    """Return the scores of the points most worth climbing from: the highest, the heaviest, then the most isolated."""
    logs = blend(draws.logs, log_scales)
    heaviest = np.argsort(-(logs + draws.log_volumes))[: starts // 6]
    count = min(12 + 6 * starts, budget // 30 + 1)
    isolated = most_isolated(draws.scores, logs + normal.log_density(draws.scores), count)
    return draws.scores.take(np.array(list(dict.fromkeys([*isolated[:1], *heaviest, *isolated])), int), axis=1)
