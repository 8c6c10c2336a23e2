"""One channel for each summand of a formula that has poles, resonances, thin ridges or steps, beside its peaks."""

from dataclasses import replace

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.estimation.importance_weights import normalised
from integray.methods.proposals.channels import Channels


class Resonances(Candidate):
    name = "channels"

    def applies(self, explored: Explored) -> bool:
        return isinstance(explored.survey.structure.proposal(explored.problem), Channels)

    def promise(self, explored: Explored) -> float:
        return 0.92

    def fit(self, explored: Explored) -> Channels:
        survey = explored.survey
        channels = survey.structure.proposal(explored.problem)
        assert isinstance(channels, Channels)
        if not survey.has_signal:
            return channels
        weights = normalised(survey.pool.log_masses(survey.log_scales))
        return replace(channels, shares=channels.shares_fitted_to(survey.pool.scores, weights))
