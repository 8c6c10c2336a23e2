"""`auto` for a large posterior whose graph gives gradients: annealed importance sampling (Neal 2001).

    estimate = Σ over modes k of  the mean over chains of  w · rₖ(x)

1. Fit a sparse normal reference from several starts, and keep one for each separate mode.
2. Run Hamiltonian chains on the posterior itself, and refit each reference to their draws.
3. Anneal a few chains, to learn how many steps the way from the reference takes.
4. Freeze all that, and anneal independent chains. w is a chain's weight, x its last point, and rₖ(x) its own
   reference's share in the sum of them all. Only this run counts, so the estimate is unbiased.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from integray.api_schemas.options.auto import AutoOptions
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate, combine
from integray.methods.estimation.tallies import Moments
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.problem import Problem
from integray.methods.proposals.proposal import Uniform
from integray.methods.proposals.stored import to_stored
from integray.methods.search.derived import COST
from integray.methods.search.hamiltonian import density
from integray.methods.search.hamiltonian.chains import QUARTER_TURN, Chains, leaps_for
from integray.methods.search.hamiltonian.curvature import Pattern
from integray.methods.search.hamiltonian.fitting import Fit, curvature_points, fitted, step_cost

DIMENSIONS = range(121, 2049)
_LEAST_BUDGET = 2**20
_FITTING_SHARE, _SETTLING_SHARE, _TRIAL_SHARE = 0.3, 0.2, 0.05
_AMPLE_GRADIENTS = 2**21  # training gains nothing from a share of more
_STARTS = 8
_STEPS_A_START = 40
_SETTLING_ROUNDS = 3
_GROUPS = 4  # of chains for each mode, in a round of settling
_CHAINS = 16  # in a group
_ACCEPTANCE = 0.8
_KEPT_DRAWS = 24  # of each chain
_VALLEY = 3.0
_NEGLIGIBLE = 25.0  # in the lower bound, which is rough
_LOG_VARIANCE = 0.4  # of the weights, that is aimed at
_FEWEST_CHAINS = 256
_MOST_CHAINS = 2**17
_CHAINS_A_BATCH = 32
_UNEVEN = 2.0  # the relative variance of the weights, from which a few hundred cannot show their own tail


def suits_annealing(problem: Problem) -> bool:
    job = problem.job
    is_large = problem.dimension in DIMENSIONS and job.evaluations >= _LEAST_BUDGET
    is_posterior = job.log_integrand is not None and problem.formula and problem.formula.row_count == 1
    return bool(is_large and is_posterior and not (job.controls or job.hints) and density.graph_of(problem))


@dataclass(frozen=True)
class Mode:
    fit: Fit
    starts: int = 1
    """How many led to it."""
    angle: float = QUARTER_TURN / 4
    points: Floats | None = None
    """Where its chains stand, while they settle."""
    length: float = 1.0
    """The variance of the log weights, times the number of steps."""


@dataclass(frozen=True)
class Settled:
    """What a group of chains found."""

    draws: Floats
    last: Floats
    curvature: Floats
    angle: float


@dataclass(frozen=True)
class State:
    gradients: int
    """The round's budget, in gradients."""
    phase: Literal["pattern", "fitting", "settling", "trial", "counting", "done"]
    pattern: Pattern | None = None
    modes: list[Mode] = field(default_factory=list)
    rounds: int = 0
    spent: int = 0
    """At most so many gradients went on this round's training."""
    variance: float = 0.0
    """Of the counted weights, relative to their mean."""

    def share(self, share: float) -> int:
        return int(share * min(self.gradients, _AMPLE_GRADIENTS))


class Annealed(Method[AutoOptions, State, Any]):
    def smallest_budget(self) -> int:
        return min(_LEAST_BUDGET, self.problem.job.evaluations // 2)

    def start(self, budget: int) -> State:
        return State(budget // COST, "pattern")

    def restart(self, state: State, budget: int) -> State:
        return replace(state, gradients=budget // COST, phase="settling", rounds=_SETTLING_ROUNDS - 1, spent=0)

    def start_from(self, proposal: dict[str, Any], budget: int) -> State:
        return self.start(budget)

    def plan(self, state: State) -> Stage | None:
        match state.phase:
            case "pattern":
                return Stage(1, 1, 0.0)
            case "fitting":
                return Stage(self._starts(state), 1, 0.0)
            case "settling" | "trial":
                return Stage(_GROUPS * len(state.modes), 1, 0.0)
            case "counting":
                chains = self._counted(state)[0] * len(state.modes)
                return Stage(chains, _CHAINS_A_BATCH * max(chains // 2**13, 1), 1.0)
        return None

    def sample(self, state: State, batch: Batch) -> Any:
        problem, rng = self.problem, batch.rng
        if state.phase == "pattern":
            return Pattern.at(problem, rng.uniform(-0.5, 0.5, problem.dimension))
        assert state.pattern
        if state.phase == "fitting":
            allowance = state.share(_FITTING_SHARE) // self._starts(state)
            return [fitted(problem, state.pattern, rng.uniform(-1.5, 1.5, problem.dimension), allowance, rng)]
        if state.phase == "counting":
            parts = batch.parts([self._counted(state)[0]] * len(state.modes))
            return tuple(part and self._count(state, index, part) for index, part in enumerate(parts))
        mode = state.modes[batch.start // _GROUPS]
        if state.phase == "settling":
            return [self._settle(state, mode, batch.start % _GROUPS, rng)]
        steps = self._trial_steps(state, mode)
        return [self._anneal(mode, _CHAINS, steps, rng)[1]]

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if state.phase == "counting":
            estimate = combine([own.estimate() for own in tally], [1 / len(tally)] * len(tally))
            variance = estimate.noise[0] * self._counted(state)[0] * len(tally) / (estimate.mean[0] ** 2 or 1.0)
            return replace(state, phase="done", variance=float(variance)), estimate
        if state.phase == "pattern":
            return replace(state, phase="fitting", pattern=tally, spent=self.problem.dimension + 1), None
        if state.phase == "fitting":
            spent = state.spent + state.share(_FITTING_SHARE) + 5 * _STARTS**2
            return replace(state, phase="settling", modes=self._separate(tally), spent=spent), None
        groups = [tally[first : first + _GROUPS] for first in range(0, len(tally), _GROUPS)]
        if state.phase == "trial":
            lengths = [
                self._trial_steps(state, mode) * _spread(own) for mode, own in zip(state.modes, groups, strict=True)
            ]
            modes = [replace(mode, length=own) for mode, own in zip(state.modes, lengths, strict=True)]
            return replace(state, phase="counting", modes=modes, spent=state.spent + state.share(_TRIAL_SHARE)), None
        modes = [self._refitted(state, mode, own) for mode, own in zip(state.modes, groups, strict=True)]
        state = replace(state, modes=modes, rounds=state.rounds + 1)
        state = replace(state, spent=state.spent + state.share(_SETTLING_SHARE) // _SETTLING_ROUNDS)
        return replace(state, phase="trial") if state.rounds == _SETTLING_ROUNDS else state, None

    def report(self, state: State) -> Report:
        chains, steps = self._counted(state)
        diagnostics = {
            "chosen": "annealed",
            "reason": "Only gradients can follow a posterior in so many dimensions.",
            "modes": len(state.modes),
            "chains": chains * len(state.modes),
            "annealing_steps": max(steps),
        }
        uneven = "The annealed chains' weights are uneven, so the estimate may be too low. Raise evaluations."
        unseen = "One of the posterior's modes was reached only once, so there may be more. Break its symmetries."
        report = Report(diagnostics, proposal=to_stored(Uniform(), self.problem.dimension))
        report = report.warn_if(state.variance > _UNEVEN * len(state.modes) ** 2, "not_converged", uneven)
        return report.warn_if(min(mode.starts for mode in state.modes) == 1, "not_converged", unseen)

    def _starts(self, state: State) -> int:
        assert state.pattern
        return int(np.clip(state.share(_FITTING_SHARE) // (_STEPS_A_START * step_cost(state.pattern)), 2, _STARTS))

    def _separate(self, fits: list[Fit]) -> list[Mode]:
        """Keep the best fit on each hill that matters. Two share one if the straight way between them does not dip."""
        fits = sorted(fits, key=lambda fit: -fit.bound)
        modes = [Mode(fits[0])]
        for fit in fits[1:]:
            for index, mode in enumerate(modes):
                way = np.linspace(fit.reference.mean, mode.fit.reference.mean, 5, axis=1)
                heights = density.slopes_at(self.problem, way).logs
                if not heights[1:-1].min() < min(heights[0], heights[-1]) - _VALLEY:
                    modes[index] = replace(mode, starts=mode.starts + 1)
                    break
            else:
                modes += [Mode(fit)] * (fit.bound > fits[0].bound - _NEGLIGIBLE)
        return modes

    def _settle(self, state: State, mode: Mode, group: int, rng: np.random.Generator) -> Settled:
        assert state.pattern
        reference, angle = mode.fit.reference, mode.angle
        scores = rng.standard_normal((self.problem.dimension, _CHAINS))
        if mode.points is not None:
            scores = reference.whiten(np.hsplit(mode.points, _GROUPS)[group])
        chains = Chains(self.problem, reference, scores)
        measured = min(curvature_points(state.pattern), _CHAINS)
        left = state.share(_SETTLING_SHARE) // (_SETTLING_ROUNDS * _GROUPS * len(state.modes))
        left -= _CHAINS + measured * state.pattern.gradients
        visited = [chains.scores]
        while (left := left - _CHAINS * leaps_for(angle)) >= 0:
            chance = chains.move(1.0, angle, leaps_for(angle), rng)
            angle = min(angle * np.exp((chance - _ACCEPTANCE) * (1 if chance > 0.05 else 2) / 2), QUARTER_TURN)
            visited.append(chains.scores)
        later = visited[len(visited) // 4 :]
        draws = reference.place(np.hstack(later[:: -(-len(later) // _KEPT_DRAWS)]))
        last = reference.place(chains.scores)
        curvature = state.pattern.measure(self.problem, last[:, :measured], mode.fit.deviations(state.pattern))
        return Settled(draws, last, curvature, float(angle))

    def _refitted(self, state: State, mode: Mode, groups: list[Settled]) -> Mode:
        assert state.pattern
        draws = np.hstack([own.draws for own in groups])
        fit = mode.fit.towards(np.mean([own.curvature for own in groups], axis=0), state.pattern, 0.8)
        reference = replace(fit.reference, mean=draws.mean(axis=1), axes=None, stretches=np.ones(0)).widened_to(draws)
        angle = float(np.median([own.angle for own in groups]))
        return replace(
            mode, fit=replace(fit, reference=reference), angle=angle, points=np.hstack([own.last for own in groups])
        )

    def _trial_steps(self, state: State, mode: Mode) -> int:
        a_chain = state.share(_TRIAL_SHARE) // (_GROUPS * _CHAINS * len(state.modes))
        return max((a_chain - 1) // leaps_for(mode.angle), 0) + 1

    def _counted(self, state: State) -> tuple[int, list[int]]:
        """Return the chains for each mode, and each mode's steps. Longer chains are better, up to a point."""
        a_mode = (state.gradients - state.spent) // len(state.modes)
        longest = [(a_mode // _FEWEST_CHAINS - 2) // leaps_for(mode.angle) + 1 for mode in state.modes]
        steps = [
            int(np.clip(mode.length / _LOG_VARIANCE, 1, most)) for mode, most in zip(state.modes, longest, strict=True)
        ]
        cost = max((own - 1) * leaps_for(mode.angle) + 2 for mode, own in zip(state.modes, steps, strict=True))
        return min(a_mode // cost, _MOST_CHAINS * state.gradients // _AMPLE_GRADIENTS + _FEWEST_CHAINS), steps

    def _anneal(self, mode: Mode, count: int, steps: int, rng: np.random.Generator) -> tuple[Chains, Floats]:
        chains = Chains(self.problem, mode.fit.reference, rng.standard_normal((self.problem.dimension, count)))
        # The ratio varies most near the two ends, where one density reaches beyond the other.
        return chains, chains.anneal(np.sin(np.linspace(0, np.pi / 2, steps + 1)[1:]) ** 2, mode.angle, rng)

    def _count(self, state: State, index: int, batch: Batch) -> Moments:
        mode = state.modes[index]
        chains, log_weights = self._anneal(mode, batch.stop - batch.start, self._counted(state)[1][index], batch.rng)
        points = mode.fit.reference.place(chains.scores)
        densities = np.array([own.fit.reference.log_density(points) for own in state.modes])
        placement, log_jacobian = density.placed(self.problem, points)
        # The problem multiplies by the integrand itself, which keeps its ledger and gives its other rows.
        with np.errstate(invalid="ignore"):
            log_weights += log_jacobian - chains.log_ratios - log_sum_exp(densities) + np.log(len(state.modes))
        log_weights = np.where(np.isnan(log_weights), 0.0, log_weights)  # there it is 0, or at fault
        return Moments.of(self.problem.evaluate_placed(placement, log_weights))


def _spread(log_weights: list[Floats]) -> float:
    """Return their variance, as their middle two thirds show it."""
    with np.errstate(invalid="ignore"):
        low, high = np.quantile(np.concatenate(log_weights), [0.16, 0.84])
    return float(np.nan_to_num(((high - low) / 2) ** 2, nan=1e9, posinf=1e9))
