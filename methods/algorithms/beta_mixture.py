"""Adaptive importance sampling by mixtures of products of beta densities.

    estimate = Σₖ wₖ · mean over stage k of  [f − Σⱼ βⱼ (qⱼ − 1)] / Σⱼ αⱼ qⱼ

1. Sample a stage from the products qⱼ in fixed shares αⱼ, one of them uniform.
2. Fit a sum of beta products to |f|, or to its positive and negative parts, on the latest stages' points.
3. Take the next stage's shares and coefficients β from that fit. The weights wₖ are fixed in advance.

Source: Owen and Zhou (1999).
"""

from dataclasses import replace

import numpy as np

from integray.api_schemas.options.adaptive import BetaMixtureOptions
from integray.methods.algorithms.shared.refitted_mixture import MOST_DIMENSIONS, RefittedMixture, State
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.betas.growth import refit
from integray.methods.proposals.betas.least_squares import BetaSum
from integray.methods.proposals.betas.products import LEAST_SHAPE, BetaProducts, halves, shapes_with_mode
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.coefficients import with_coefficients
from integray.methods.proposals.importance_sampler import ImportanceSampler, balanced

_POINTS_A_PARAMETER = 24
_INFLATED_SHARE = 0.2
_INFLATED_POWER = 0.5
_EVEN_SHARE = 0.2  # of the fitted components' points; the rest follow their masses
_BLIND_SHARE = 0.5  # the defensive share until something has been fitted
_HINT_SHARE = 0.3
_HINT_CONCENTRATIONS = (30.0, 1e3, 3e4, 1e6)

Models = list[BetaSum]
"""One for |f|, or one each for its positive and negative parts."""


class BetaMixture(RefittedMixture[BetaMixtureOptions, Models]):
    pool_size = 1024
    remembered_points = 5000
    remembered_stages = 3

    def start(self, budget: int) -> State[Models]:
        self.check_dimension(MOST_DIMENSIONS)
        empty = BetaSum.empty(self.problem.dimension)
        models = [empty] * (1 + (self.options.signed == "parts"))
        return State(budget, models, self._sampler(budget, 0, empty))

    def report(self, state: State[Models]) -> Report:
        return Report({"components": sum(map(len, state.model))} | super().report(state).diagnostics)

    def refitted(self, state: State[Models]) -> State[Models]:
        draws = balanced(state.samplers, state.samples)
        parts = self._parts(draws)
        log_sizes = [np.logaddexp.reduce(logs + draws.log_volumes) for logs in parts]
        whole = BetaSum.empty(self.problem.dimension)
        if max(log_sizes) == -np.inf:
            return replace(state, sampler=self._sampler(state.budget, state.index, sum(state.model, whole)))
        most = max(self._most_components(state.budget) // int(np.isfinite(log_sizes).sum()), 1)
        pairs = zip(state.model, parts, strict=True)
        models, powers = zip(*(refit(model, draws, logs, self._cap(state), most) for model, logs in pairs), strict=True)
        for model, log_size in zip(models, log_sizes, strict=True):
            whole += BetaSum(model.shapes, model.log_masses + max(log_size - max(log_sizes), -30.0))
        sampler = with_coefficients(self._sampler(state.budget, state.index, whole), draws)
        return replace(state, sampler=sampler, model=list(models), power=min(powers))

    def _parts(self, draws: Draws) -> list[Floats]:
        if self.options.signed == "absolute":
            return [draws.logs[0]]
        return [np.where(draws.signs[0] == sign, draws.logs[0], -np.inf) for sign in (1, -1)]

    def _cap(self, state: State[Models]) -> float:
        """Return the cap on α + β. It rises by a constant factor until halfway, or from what a pilot reached."""
        first, last = self.options.concentration
        progress = max(state.index - 1, 0) / max(self.options.stages / 2 - 1, 1)
        scheduled = first * (last / first) ** min(progress, 1)
        reached = (np.add(*halves(model.shapes)).max(initial=0) for model in state.model)
        return min(max(scheduled, *reached), last)

    def _most_components(self, budget: int) -> int:
        supported = self.stage_size(budget) // (_POINTS_A_PARAMETER * (2 * self.problem.dimension + 1))
        return min(self.options.components, max(supported, 1))

    def _sampler(self, budget: int, index: int, model: BetaSum) -> ImportanceSampler:
        """Mix the fitted components, an inflated copy of each, the uniform density and, while training, the hints."""
        shapes = model.shapes
        shares = np.empty(0)
        defensive = _BLIND_SHARE
        if len(model):
            shapes = np.concatenate([shapes, np.where(shapes > 1, 1 + (shapes - 1) * _INFLATED_POWER, shapes**1.5)])
            shares = (1 - _EVEN_SHARE) * normalised(model.log_masses) + _EVEN_SHARE / len(model)
            shares = np.append((1 - _INFLATED_SHARE) * shares, _INFLATED_SHARE * shares)
            defensive = self.options.defensive
        if self.problem.hints.size and not (len(model) and self.weights[index]):
            lower, upper = normal.tails(self.problem.hints.T)
            hinted = np.concatenate([shapes_with_mode(lower, upper, c) for c in _HINT_CONCENTRATIONS])
            shapes = np.concatenate([shapes, hinted])
            shares = np.append((1 - _HINT_SHARE) * shares, np.full(len(hinted), _HINT_SHARE / len(hinted)))
        room = self.stage_size(budget) // self.sets - 1  # each part needs a point in every set
        shares = np.append((1 - defensive) * shares[:room] / shares[:room].sum(), defensive)
        return self.sampler_of(BetaProducts.of(np.maximum(shapes[:room], LEAST_SHAPE), shares), budget)


METHOD = BetaMixture
