"""Path sampling along the powers of the integrand, by stepping stones or by thermodynamic integration.

    Z = Πₖ Eₖ[ |f|^(βₖ₊₁ − βₖ) ]        or        log Z = ∫₀¹ E_β[ log |f| ] dβ

Eₖ is the mean under the nominal distribution times |f|^βₖ.

1. A pilot chooses the powers 0 < β₁ < … < 1, and a Metropolis kernel for each.
2. Independent runs of sequential Monte Carlo follow that schedule, and their scatter gives the error bar.

Source: Gelman and Meng (1998); Xie, Lewis, Fan, Kuo and Chen (2011); Del Moral, Doucet and Jasra (2006).
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from integray.api_schemas.options.normalising import PathOptions
from integray.methods.algorithms.shared.power_posteriors.particles import Kernel, chains_for
from integray.methods.algorithms.shared.power_posteriors.runs import RunPlan, RunResults
from integray.methods.algorithms.shared.power_posteriors.schedule import (
    SMALLEST_BUDGET,
    Schedule,
    check_temperable,
    choose_schedule,
)
from integray.methods.diagnostics.audit import audit_values
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Bias, Estimate, scatter
from integray.methods.estimation.intervals import quantile
from integray.methods.estimation.tallies import merge_all
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.scaled import on_common_scale
from integray.methods.problem import Problem

_FEWEST_RUNS = 16
_USUAL_RUNS = 32
_AMPLE_PARTICLES = 256  # in one run; with fewer, there are fewer runs
_FEWEST_PARTICLES = 64
_MOST_NUMBERS = 2**21  # held by the runs that are made in step
_LARGEST_RATIO = 1.3  # between neighbouring powers, for the trapezoid rule
_LARGEST_SPREAD = 0.7  # of the runs' estimates, relative to their mean


@dataclass(frozen=True)
class State:
    budget: int
    schedule: Schedule | None = None
    plan: RunPlan | None = None
    report: Report | None = None


Tally = Schedule | RunResults


class Path(Method[PathOptions, State, Tally]):
    audited = False  # the chains' points are not weighted samples

    def __init__(self, problem: Problem, options: PathOptions) -> None:
        super().__init__(problem, options)
        check_temperable(self)
        if problem.job.controls:
            self.refuse("draws only from the integrand, which tells nothing of a control. Remove them, or use auto.")
        self._most_particles = _MOST_NUMBERS // max(problem.dimension + 2 * len(problem.expectations), 16)

    def smallest_budget(self) -> int:
        return SMALLEST_BUDGET

    def start(self, budget: int) -> State:
        return State(budget)

    def plan(self, state: State) -> Stage | None:
        if state.report:
            return None
        if not state.plan:
            return Stage(1, 1, weight=0.0)
        runs = state.budget // state.plan.evaluations
        in_step = min(self.problem.integrand.smallest_batch // (4 * state.plan.chains), runs // 4)
        return Stage(runs, max(in_step, 1), weight=1.0)

    def sample(self, state: State, batch: Batch) -> Tally:
        if not state.plan:
            return choose_schedule(self.problem, state.budget // 2, batch.rng)
        blocks = batch.blocks(self._most_particles, state.plan.size)
        return merge_all(state.plan.run(self.problem, stop - start, batch.rng) for start, stop in blocks)

    def update(self, state: State, tally: Tally, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if isinstance(tally, Schedule):
            budget = state.budget - tally.spent
            return State(budget, tally, self._plan_runs(tally, budget)), None
        return replace(state, report=self._audit(state, tally)), self._allowing_for_skew(self._estimate(tally), tally)

    def report(self, state: State) -> Report:
        return state.report or Report()

    def _estimate(self, results: RunResults) -> Estimate:
        if self.options.rule != "thermodynamic":
            return results.stones.estimate()
        # The stones have no bias, and on the same chains their difference from the rule measures its own.
        stones, estimate = on_common_scale([results.stones.estimate(), results.integrals.estimate()])
        bias = estimate.mean - stones.mean
        if not self.problem.expectations:
            return estimate.allowing(bias, Bias.APPROXIMATION)
        # It is one factor on all rows, so it must cancel in ratios. Noise does, and this much outlasts the replicates.
        return replace(estimate, covariance=estimate.covariance + self.problem.job.replicates * scatter(bias[:, None]))

    def _allowing_for_skew(self, estimate: Estimate, results: RunResults) -> Estimate:
        """The noise is one factor on all rows, and so cancels in ratios."""
        job = self.problem.job
        hidden = hidden_variance(np.array(results.log_sizes), job.confidence, job.replicates)
        return replace(estimate, covariance=estimate.covariance + hidden * scatter(estimate.mean[:, None]))

    def _plan_runs(self, schedule: Schedule, budget: int) -> RunPlan:
        powers = schedule.powers
        kernels = schedule.kernels[:-1]
        if self.options.rule == "thermodynamic":
            steps = _refined(schedule, most=budget // (_FEWEST_PARTICLES * _FEWEST_RUNS))
            powers = np.array([power for power, _ in steps])
            kernels = [kernel for _, kernel in steps]
        particles = budget // (1 + len(kernels))
        runs = int(np.clip(particles // _AMPLE_PARTICLES, _FEWEST_RUNS, _USUAL_RUNS))
        return RunPlan(powers, kernels, *chains_for(min(particles // runs, self._most_particles)))

    def _audit(self, state: State, results: RunResults) -> Report:
        assert state.schedule and state.plan
        runs = results.stones.count
        typical = results.magnitudes.absolute[0] / runs  # one run's estimate of ∫|f|
        spread = np.sqrt(results.stones.estimate().variances[0] * runs) / max(typical, 1e-300)
        found = Report({"temperatures": state.plan.powers, "islands": runs, "island_spread": spread})
        message = (
            f"Independent runs of the chains differ by {spread:.0%} of their mean: they mix badly, or only some "
            "find a mode, and the estimate is probably too low. Raise evaluations, or use auto."
        )
        return joined(
            [
                found.warn_if(spread > _LARGEST_SPREAD, "stages_disagree", message),
                state.schedule.audit(max(results.heights), max(results.final_heights)),
                audit_values(results.magnitudes, is_event=False),
            ]
        )


def hidden_variance(logs: Floats, confidence: float, replicates: int = 1) -> float:
    """Return the relative variance of the runs' mean that their scatter does not show, given their logarithms.

    A run is a product of many factors, and so nearly lognormal. Runs that lack their rare large values are low and
    alike. Their logarithms still show the true variance, and an interval for the logarithm has a longer upper arm.
    """
    logs = logs[np.isfinite(logs)]
    runs = len(logs)
    if runs < 2:
        return 0.0
    sizes = np.exp(logs - logs.max())
    seen = sizes.var(ddof=1) / sizes.mean() ** 2 / runs
    variance = max(seen, np.expm1(min(logs.var(ddof=1), np.log1p(runs))) / runs)
    arm = quantile(confidence, runs - 1) * np.sqrt(variance / replicates)
    return float(variance * special.exprel(min(arm, 1.0)) ** 2 - seen)


def _refined(schedule: Schedule, most: int) -> list[tuple[float, Kernel]]:
    """Add one power below the first, and as many in between as the trapezoid rule wants and the budget allows."""
    steps = [(schedule.powers[0] / 4, schedule.kernels[0]), *zip(schedule.powers, schedule.kernels, strict=True)]
    refined = steps[:1]
    for (low, below), (high, above) in itertools.pairwise(steps):
        pieces = int(np.clip(np.ceil(np.log(high / low) / np.log(_LARGEST_RATIO)), 1, max(most // len(steps), 1)))
        for power in np.geomspace(low, high, pieces + 1)[1:]:
            nearer = above if power * power >= low * high else below
            refined.append((power, nearer))
    return refined


METHOD = Path
