"""Kollman's adaptive importance sampler for the expected scores μ of an absorbing Markov chain.

    estimate of μᵢ = mean over paths from i of  Σₜ score(move t) × Π_{s ≤ t} P(move s) / Q(move s)

1. Run paths from every state under Q, which at first is the chain's own P.
2. Set Qᵢⱼ ∝ Pᵢⱼ (scoreᵢⱼ + μⱼ) from the new estimates, and repeat. Exact μ would give zero variance, so each stage
   shrinks the error by a constant factor.

Source: Kollman (1993), and Kollman, Baggerly, Cox and Picard (1999).
"""

from dataclasses import dataclass, replace

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.options.kollman import KollmanOptions
from integray.methods.algorithms.kollman.chain import ABSORBED, Moves, walk
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Bias, Estimate
from integray.methods.estimation.stage_weights import stage_weights
from integray.methods.estimation.tallies import Moments
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics.arrays import Floats, power_of_two_below
from integray.methods.numerics.scaled import NO_SCALE, Values
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts

_FEWEST_PATHS = 64  # from each state in each stage
_PATHS_A_BATCH = 2**13
_LEAST_MEAN = 1e-290
_SETTLED = 0.5  # the relative spread of single paths, above which their weights may have a heavy tail
_STEP_ROUNDING = 4e-16


@dataclass(frozen=True)
class Learned:
    paths: int
    """From each state in each stage."""
    stage: int = 0
    means: Floats | None = None
    """None while paths follow the chain's own probabilities."""
    spread: float = 0.0
    """The largest relative spread of single paths in a counted stage."""
    steps: float = 0.0

    @property
    def bonus(self) -> float:
        """Kollman's δ, added to the score of absorption so that every path has a reason to end.

        It is the least of the estimates, so that taking it off again loses no digits.
        """
        if self.means is None:
            return 0.0
        return float(self.means.min())


Tally = tuple[Moments, Floats]
"""For each starting state: the moments of its paths' scores, and the steps that they took."""


def _moments_of(totals: Floats) -> Moments:
    """Paths from different states are independent, so only each state's own variance is kept."""
    values = Values.of(totals)
    return Moments(values.count, values.rows.mean(axis=1), values.count * values.rows.var(axis=1), values.exponent)


class Kollman(Method[KollmanOptions, Learned, Tally]):
    audited = False

    def __init__(self, problem: Problem, options: KollmanOptions) -> None:
        super().__init__(problem, options)
        if problem.job.chain is None:
            self.refuse("solves absorbing Markov chains, not integrals. Give a chain, or use auto.")
        self._moves = Moves.of(problem.job.chain)
        self._weights = stage_weights(options)

    def smallest_budget(self) -> int:
        return _FEWEST_PATHS * self._moves.states * self.options.stages

    def start(self, budget: int) -> Learned:
        return Learned(budget // (self._moves.states * self.options.stages))

    def restart(self, state: Learned, budget: int) -> Learned:
        return Learned(self.start(budget).paths, means=state.means)

    def plan(self, state: Learned) -> Stage | None:
        if state.stage == self.options.stages:
            return None
        batch = max(power_of_two_below(_PATHS_A_BATCH / self._moves.states), _FEWEST_PATHS)
        return Stage(state.paths, batch, self._weights[state.stage])

    def sample(self, state: Learned, batch: Batch) -> Tally:
        moves = self._moves
        worth = moves.probability
        if state.means is not None:
            worth = moves.worth(state.means, state.bonus)
        chance = worth / moves.by_state(worth)[moves.origin]
        score = moves.score + state.bonus * (moves.target == ABSORBED)
        most = self.options.max_steps
        paths = batch.stop - batch.start
        totals, steps, stuck = walk(
            moves.first, moves.target, chance, moves.probability / chance, score, paths, most, batch.rng
        )
        if stuck != ABSORBED:
            start = np.flatnonzero(moves.scoring)[stuck]
            raise JobFailed(
                "not_converged", f"A path from state {start} outlasted {most:,} steps. Raise max_steps or evaluations."
            )
        self.problem.charge(Counts(totals.size))
        return _moments_of(totals), steps

    def update(self, state: Learned, tally: Tally, rng: np.random.Generator) -> tuple[Learned, Estimate]:
        scores, total_steps = tally
        steps = total_steps / scores.count
        scale = np.exp2(scores.exponent)
        bonus = np.divide(state.bonus, scale, out=np.zeros_like(scale), where=scale > 0)
        estimate = replace(scores.estimate(), mean=scores.mean - bonus)
        estimate = estimate.allowing(_STEP_ROUNDING * (steps + 1) * scores.mean, Bias.ROUNDING)
        spread = state.spread
        if self._weights[state.stage]:
            deviations = np.sqrt(estimate.noise * scores.count)
            spread = max(spread, float(np.where(estimate.mean > 0, deviations / estimate.mean, np.inf).max()))
        means = self._smoothed(self._filled_in(estimate.mean * scale))
        return Learned(state.paths, state.stage + 1, means, spread, float(steps.mean())), self._for_all_states(estimate)

    def report(self, state: Learned) -> Report:
        found = {"paths_a_state": state.paths, "steps_a_path": state.steps, "relative_spread_of_paths": state.spread}
        message = (
            "The sampler had not settled in a stage that counts, so rare paths with large weights may be missing. "
            'Raise evaluations or stages, and keep "weights": "last".'
        )
        return Report(found).warn_if(state.spread > _SETTLED, "not_converged", message)

    def _filled_in(self, means: Floats) -> Floats:
        """Give a state whose paths all scored nothing what its neighbours imply, or no path would enter it."""
        means = np.maximum(means, 0.0)
        while (unseen := means == 0).any():
            implied = self._moves.implied(means)
            if not implied[unseen].any():
                break
            means = np.where(unseen, implied, means)
        return means

    def _smoothed(self, means: Floats) -> Floats:
        """Damp the noise between neighbouring states, which multiplies along a long path and can even trap it."""
        for _ in range(self.options.smoothing):
            means = (means + self._moves.implied(means)) / 2
        return np.maximum(means, _LEAST_MEAN)

    def _for_all_states(self, estimate: Estimate) -> Estimate:
        """Return the estimate with a row of exactly 0 for each state that can never score."""

        def spread(own: Floats, other: float = 0.0) -> Floats:
            entries = np.full(len(self._moves.scoring), other)
            entries[self._moves.scoring] = own
            return entries

        means = Estimate.without_noise(spread(estimate.mean), spread(estimate.exponent, NO_SCALE))
        whole = means.widened(spread(estimate.noise)).allowing(spread(estimate.bias), Bias.ROUNDING)
        return replace(whole, degrees_of_freedom=estimate.degrees_of_freedom)


METHOD = Kollman
