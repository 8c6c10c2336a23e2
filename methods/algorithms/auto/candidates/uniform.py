"""The nominal distribution, which is hard to beat on a smooth integrand with no peak."""

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.proposals.proposal import Uniform


class OwnDistribution(Candidate):
    name = "uniform"

    def applies(self, explored: Explored) -> bool:
        survey = explored.survey
        if survey.has_signal:
            return survey.rounds < 2
        return not survey.modes

    def promise(self, explored: Explored) -> float:
        return float(explored.survey.is_broad)

    def fit(self, explored: Explored) -> Uniform:
        return Uniform()
