"""The proposal that an earlier job learned, or an earlier round of this one."""

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.proposals.estimator import Estimator


class WarmStart(Candidate):
    name = "warm start"

    def applies(self, explored: Explored) -> bool:
        return explored.survey.inherited is not None

    def fit(self, explored: Explored) -> Estimator:
        assert explored.survey.inherited
        return explored.survey.inherited
