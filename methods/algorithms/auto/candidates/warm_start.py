"""The proposal that an earlier job learned, or an earlier round of this one."""

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.proposals.proposal import Proposal


class WarmStart(Candidate):
    name = "warm start"

    def applies(self, explored: Explored) -> bool:
        return explored.survey.inherited is not None

    def fit(self, explored: Explored) -> Proposal:
        assert explored.survey.inherited
        return explored.survey.inherited
