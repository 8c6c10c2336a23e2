"""The images of known modes: aliases, exchanged labels and flipped signs."""

from integray.methods.algorithms.auto.learner import Progress
from integray.methods.algorithms.auto.searches.modes import ModeSearch, room_for_a_last_search
from integray.methods.search.images import Images
from integray.methods.search.target import Target


class ModeImages(ModeSearch):
    name = "images"

    def due(self, target: Target, progress: Progress) -> Images | None:
        survey = progress.survey
        if self.has_run(survey) or survey.is_broad or not (survey.modes and target.effort.expects_tempering):
            return None
        return Images(survey.log_scales, room_for_a_last_search(target, progress.spent), survey.modes)
