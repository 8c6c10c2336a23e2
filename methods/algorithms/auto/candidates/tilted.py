"""An exponential tilt, for sums of many discrete or exponential inputs, and for the branches of a union."""

from dataclasses import replace

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.proposals.tilt import Tilt
from integray.methods.proposals.tilt_mixture import TiltMixture


class Tilted(Candidate):
    name = "tilt"

    def applies(self, explored: Explored) -> bool:
        target, survey = explored.target, explored.survey
        return survey.can_cluster and bool(target.tilt.is_more_than_a_shift or target.has_branches or survey.tilts)

    def promise(self, explored: Explored) -> float:
        return 0.95 if explored.survey.tilts else 0.8

    def fit(self, explored: Explored) -> Tilt | TiltMixture:
        survey = explored.survey
        tilted = explored.target.tilted(survey)
        if isinstance(tilted, Tilt):
            return tilted
        return replace(tilted, shares=tilted.shares_fitted_to(survey.pool.scores, survey.weights))
