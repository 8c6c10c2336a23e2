"""The images of known modes: aliases, exchanged labels and flipped signs."""

from dataclasses import replace

from integray.methods.algorithms.auto.learner import Progress
from integray.methods.algorithms.auto.searches.modes import ModeSearch, room_for_a_last_search
from integray.methods.search.images import Images
from integray.methods.search.survey import Found
from integray.methods.search.target import Target


class ModeImages(ModeSearch):
    """It follows each search that finds new modes."""

    name = "images"

    def due(self, target: Target, progress: Progress) -> Images | None:
        survey, effort = progress.survey, target.effort
        if survey.is_broad or not effort.expects_tempering or all(mode.is_imaged for mode in survey.modes):
            return None
        return Images(
            survey.log_scales, room_for_a_last_search(target, progress.spent), survey.modes, effort.most_modes
        )

    def outcome(self, target: Target, progress: Progress, result: Found) -> Progress:
        survey = super().outcome(target, progress, result).survey
        modes = [replace(mode, is_imaged=True) for mode in survey.modes]
        return replace(progress, survey=replace(survey, modes=modes, symmetries=result.symmetries or survey.symmetries))
