"""The images of known modes: aliases, exchanged labels and flipped signs."""

import math
from dataclasses import replace

from integray.methods.algorithms.auto.learner import Progress
from integray.methods.algorithms.auto.searches.modes import ModeSearch, room_for_a_last_search
from integray.methods.search.images import Images
from integray.methods.search.survey import Found
from integray.methods.search.target import Target

_NEGLIGIBLE = 10.0  # in log mass, once a fit has measured the whole


class ModeImages(ModeSearch):
    """It follows each search that finds new modes."""

    name = "images"

    def due(self, target: Target, progress: Progress) -> Images | None:
        survey, effort = progress.survey, target.effort
        least = survey.log_scales[0] - _NEGLIGIBLE if survey.fits and self.has_run(survey) else -math.inf
        has_new = any(not mode.is_imaged and mode.log_mass > least for mode in survey.modes)
        if survey.is_broad or not (effort.expects_tempering and has_new):
            return None
        return Images(
            survey.log_scales, room_for_a_last_search(target, progress.spent), survey.modes, effort.most_modes
        )

    def outcome(self, target: Target, progress: Progress, result: Found) -> Progress:
        survey = super().outcome(target, progress, result).survey
        modes = [replace(mode, is_imaged=True) for mode in survey.modes]
        return replace(progress, survey=replace(survey, modes=modes, symmetries=result.symmetries or survey.symmetries))
