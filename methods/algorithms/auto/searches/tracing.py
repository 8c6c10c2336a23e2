"""Tracing a posterior as soon as one mode is known, since costlier searches would leave too little for it."""

from dataclasses import replace

from integray.methods.algorithms.auto.candidates.traced import Traced
from integray.methods.algorithms.auto.fitting import Fits
from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.algorithms.auto.searches.flows import flow_room
from integray.methods.proposals.estimator import Estimator
from integray.methods.search.target import Target


class TracingFirst(Querying):
    name = "tracing"

    def due(self, target: Target, progress: Progress) -> Fits | None:
        survey, effort = progress.survey, target.effort
        if self.has_run(survey) or not (survey.modes and flow_room(target, progress)):
            return None
        return Fits(((Traced(),),), effort, survey, effort.training_limit - progress.spent)

    def outcome(self, target: Target, progress: Progress, result: dict[str, Estimator]) -> Progress:
        return replace(progress, survey=replace(progress.survey, fits=result))
