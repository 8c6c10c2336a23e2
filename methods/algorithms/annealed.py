"""Annealed importance sampling (Neal 2001) from sparse flows that are fitted by gradients.

    estimate = Σ over modes k of  the mean over chains of  w · rₖ(x)

1. Learn a flow for each mode (`search/hamiltonian/learning.py`).
2. Lengthen the path from each flow to the posterior until its weights are even (`search/hamiltonian/paths.py`).
3. Freeze all that, and anneal independent chains. w is a chain's weight, x its last point, and rₖ(x) its own
   flow's share in the mixture of them all. Only this run counts, so the estimate is unbiased.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.api_schemas.options.base import MethodOptions
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Bias, Estimate, combine
from integray.methods.estimation.importance_weights import normalised
from integray.methods.estimation.tallies import Moments, merge_all
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.problem import Problem
from integray.methods.problem.python import PythonIntegrand
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.search.derived import COST
from integray.methods.search.hamiltonian import density
from integray.methods.search.hamiltonian.chains import chains_of
from integray.methods.search.hamiltonian.learning import Learning
from integray.methods.search.hamiltonian.paths import Path, Trial
from integray.methods.search.hamiltonian.tails import Tails

MOST_DIMENSIONS = 2048
_SMALLEST_BUDGET = 2000
_EVALUATIONS_A_DIMENSION = 250
_AMPLE_BUDGET = 2**21
_LEARNING_SHARE = 0.6
_TRIAL_SHARE = 0.4  # of what learning leaves
_GROUPS = 4  # of chains for each mode, in a trial
_LENGTHENING = (2.0, 6.0)
_EVEN_ENOUGH = ((2.5, 256), (1.6, 8192))  # a trial's unevenness, and the fewest chains to be left in reaching it
_AMPLE_CHAINS = 2**14
_MARGIN = 4  # on the variance that a tolerance allows
_FEWEST_AT_A_MODE = 8
_EVENNESS = 0.75  # the modes' shares of the work follow this power of their masses, so that light ones are measured too
_NUMBERS_A_BLOCK = 2**16
_MOST_BATCHES = 256
_UNEVEN = 0.01  # the share of the posterior whose weights the counted chains are too few to meet

_UNSEEN = "The posterior may have more modes than were found. Break its symmetries, give hints, or raise evaluations."
_TOO_SHORT = "The annealed chains' weights are uneven, so the estimate may be too low. Raise evaluations."


def obstacle(problem: Problem) -> str | None:
    """Return why the method cannot do this job, as the rest of a sentence that begins with its name."""
    if problem.event or problem.job.distribution:
        return "follows a smooth density, so it cannot serve an event or a distribution. Use auto."
    if problem.dimension > MOST_DIMENSIONS:
        return f"can fit at most {MOST_DIMENSIONS:,} dimensions, not {problem.dimension:,}. Use auto."
    if problem.formula and problem.formula.row_count > 1:
        return "follows one real output. Use auto, or give the others as expectations."
    is_unread = isinstance(problem.integrand, PythonIntegrand) and not problem.integrand.opaque_because
    if not (is_unread or density.has_gradients(problem)):  # a worker reads the function, and asks again
        return (
            "needs gradients: a formula, a function that is read as a graph, or one in JAX or PyTorch, "
            "of continuous variables with no correlation. Use auto or transport."
        )
    return None


def least_budget(problem: Problem) -> int:
    return max(_SMALLEST_BUDGET, _EVALUATIONS_A_DIMENSION * problem.dimension)


@dataclass(frozen=True)
class Route:
    """A mode's flow, and the way from it to the posterior."""

    flow: Flow
    log_mass: float
    path: Path = field(default_factory=Path.direct)
    trial: Trial | None = None
    """The latest, which may have been of a shorter path."""
    is_trying: bool = False

    def is_tried(self, path: Path) -> bool:
        return self.trial is not None and len(self.trial.powers[0]) == len(path.powers)


@dataclass(frozen=True)
class State:
    left: int
    """The evaluations that remain once the learning has ended."""
    learning: Learning
    routes: list[Route] = field(default_factory=list)
    for_trials: int = 0
    """In gradients."""
    is_done: bool = False
    is_biased: bool = False
    """Whether the allowance for the tails outweighed the noise, so that only longer paths would help."""
    most_chains: int = 2**62
    """So many would meet the job's tolerance."""

    @property
    def trying(self) -> list[int]:
        return [index for index, route in enumerate(self.routes) if route.is_trying]

    @property
    def masses(self) -> Floats:
        return normalised(np.array([route.log_mass for route in self.routes]))

    @property
    def log_mass(self) -> float:
        return float(log_sum_exp(np.array([route.log_mass for route in self.routes])))

    @property
    def chains(self) -> Ints:
        """How many count, for each mode."""
        costs = np.array([1 + COST * route.path.gradients for route in self.routes])
        shares = self.masses**_EVENNESS
        spare = self.left - _FEWEST_AT_A_MODE * costs.sum()
        return _FEWEST_AT_A_MODE + (shares * min(spare / (shares @ costs), self.most_chains / shares.sum())).astype(
            np.int64
        )

    @property
    def unmet_share(self) -> float:
        """The share of the posterior whose draws, in the trials, had weights that the counted chains will not meet."""
        pairs = zip(self.routes, self.chains, strict=True)
        shares = [np.mean(route.trial.log_weights > np.log(count)) if route.trial else 0.0 for route, count in pairs]
        return float(self.masses @ shares)


class Annealed(Method[MethodOptions, State, Any]):
    def __init__(self, problem: Problem, options: MethodOptions) -> None:
        super().__init__(problem, options)
        if reason := obstacle(problem):
            self.refuse(reason)
        self._coordinates = density.coordinates_of(problem)

    def smallest_budget(self) -> int:
        """It sizes the first round too, which a tolerance lets be large: the counted run takes only its need."""
        job = self.problem.job
        return max(least_budget(self.problem), min(job.evaluations // 2, _AMPLE_BUDGET) if job.tolerance else 0)

    def start(self, budget: int) -> State:
        seeds = self._coordinates.of_scores(self.problem.hints) if self.problem.hints.size else self.problem.hints
        return State(budget, Learning(int(_LEARNING_SHARE * budget / COST), seeds))

    def restart(self, state: State, budget: int) -> State:
        if state.learning.was_starved:
            return self.start(budget)
        routes = state.routes
        if state.is_biased:
            routes = [
                replace(own, path=Path.after(own.trial, 4 * own.path.steps)) if own.trial else own for own in routes
            ]
        learning = state.learning.resumed(int(_LEARNING_SHARE * budget / COST))
        return self._after_learning(State(budget, learning, routes))

    def plan(self, state: State) -> Stage | None:
        if state.is_done:
            return None
        if not state.learning.is_done:
            return state.learning.stage(self.problem)
        if state.trying:
            return Stage(_GROUPS * len(state.trying), 1, 0.0)
        chains = int(state.chains.sum())
        is_direct = all(route.path.steps == 1 for route in state.routes)
        return Stage(chains, max(self._block if is_direct else 32, chains // _MOST_BATCHES // 32 * 32), 1.0)

    def sample(self, state: State, batch: Batch) -> Any:
        if not state.learning.is_done:
            return state.learning.sample(self.problem, batch)
        if trying := state.trying:
            route = state.routes[trying[batch.start // _GROUPS]]
            return [route.path.tried(self.problem, route.flow, state.for_trials // (_GROUPS * len(trying)), batch.rng)]
        parts = batch.parts(state.chains.tolist())
        return tuple(part and self._counted(state, index, part) for index, part in enumerate(parts))

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if not state.learning.is_done:
            return self._after_learning(replace(state, learning=state.learning.updated(self.problem, tally, rng))), None
        if state.trying:
            routes, spent = state.routes.copy(), sum(trial.gradients for trial in tally)
            for place, index in enumerate(state.trying):
                trial = merge_all(tally[place * _GROUPS : (place + 1) * _GROUPS])
                routes[index] = replace(routes[index], trial=trial, path=Path.after(trial, routes[index].path.steps))
            state = replace(state, routes=routes, left=state.left - COST * spent)
            return self._sized(_with_trials(state, state.for_trials - spent)), None
        estimate = combine([own.estimate() for own, _ in tally], (state.chains / state.chains.sum()).tolist())
        missing = sum(tails.beyond(route.flow) for route, (_, tails) in zip(state.routes, tally, strict=True))
        tail = state.unmet_share + missing / (sum(tails.total for _, tails in tally) or 1.0)
        # The same weights widen the scatter, so this is a floor under the error.
        beyond = max(min(tail, 1.0) ** 2 - estimate.noise[0] / (estimate.mean[0] ** 2 or 1.0), 0.0) ** 0.5
        return replace(state, is_done=True, is_biased=bool(beyond)), estimate.allowing(
            beyond * estimate.mean, Bias.TAIL
        )

    def report(self, state: State) -> Report:
        diagnostics = {
            "modes": len(state.routes),
            "starts": state.learning.starts,
            "chains": int(state.chains.sum()),
            "annealing_steps": max(route.path.steps for route in state.routes),
        }
        report = Report(diagnostics, is_conclusive=state.chains.sum() >= state.most_chains)
        report = report.warn_if(state.unmet_share > _UNEVEN, "not_converged", _TOO_SHORT)
        return report.warn_if(state.learning.may_lack_modes or not state.learning.modes, "not_converged", _UNSEEN)

    @property
    def _block(self) -> int:
        return min(self.problem.block_size, max(_NUMBERS_A_BLOCK // self.problem.dimension // 32, 1) * 32)

    def _after_learning(self, state: State) -> State:
        learning = state.learning
        if not learning.is_done:
            return state
        kept = state.routes if len(state.routes) == len(learning.flows) else []
        routes = kept or [Route(*own) for own in learning.flows]
        left = state.left - COST * learning.spent
        state = replace(state, left=left, routes=routes or [Route(Flow.standard(self.problem.dimension), 0.0)])
        return self._sized(_with_trials(state, int(_TRIAL_SHARE * left / COST)))

    def _sized(self, state: State) -> State:
        """The mean weight of the posterior's draws is 1 plus the weights' relative variance."""
        job, trials = self.problem.job, [route.trial for route in state.routes]
        if not (job.tolerance and isinstance(job.tolerance.relative, float) and job.tolerance.relative and all(trials)):
            return state
        moments = [np.exp(np.minimum(trial.log_weights, 50)).mean() for trial in trials if trial]
        needed = _MARGIN * (state.masses @ moments) * (2 / job.tolerance.relative) ** 2
        return replace(state, most_chains=int(np.clip(needed, _AMPLE_CHAINS, state.most_chains)))

    def _counted(self, state: State, index: int, batch: Batch) -> tuple[Moments, Tails]:
        return merge_all(
            self._block_of(state, index, stop - start, batch.rng) for start, stop in batch.blocks(self._block)
        )

    @np.errstate(all="ignore")
    def _block_of(self, state: State, index: int, count: int, rng: np.random.Generator) -> tuple[Moments, Tails]:
        route, problem = state.routes[index], self.problem
        scores, log_weights = rng.standard_normal((problem.dimension, count)), np.zeros(count)
        if route.path.steps > 1:
            chains = chains_of(problem, route.flow, scores)
            # The problem multiplies by the last p itself, which keeps its ledger and gives its other rows.
            log_weights = route.path.annealed(chains, rng) - chains.log_ratios
            scores, log_weights = chains.now.scores, np.where(np.isnan(log_weights), 0.0, log_weights)
        passed = route.flow.forward(scores)
        table = np.array(
            [passed.log_density if own is route else own.flow.log_density(passed.points) for own in state.routes]
        )
        shares = state.chains / state.chains.sum()
        points, log_jacobian = self._coordinates.forward(np.nan_to_num(passed.points))
        log_weights += log_jacobian - log_sum_exp(table + np.log(shares)[:, None])
        values = problem.evaluate(points, np.where(np.isfinite(log_weights), log_weights, -np.inf))
        return Moments.of(values), Tails.of(scores[: state.learning.hubs], values.logs() - state.log_mass)


def _with_trials(state: State, budget: int) -> State:
    """Plan a trial of each path that has had none, and of a longer one for each that proved too short."""
    routes = []
    for route, mass in zip(state.routes, state.masses, strict=True):
        gradients = (mass + 1 / len(state.routes)) / 2 * (state.left / COST - budget / 2)
        path = _lengthened(route, gradients) or route.path
        is_affordable = _GROUPS * len(state.routes) * path.least_trial <= budget
        routes.append(replace(route, path=path, is_trying=is_affordable and not route.is_tried(path)))
    return replace(state, routes=routes, for_trials=budget)


def _lengthened(route: Route, gradients: float) -> Path | None:
    """Longer chains are fewer, so slightly uneven weights are mended only if there are chains to spare."""
    path, trial = route.path, route.trial
    if not (trial and route.is_tried(path)):
        return None
    for even, fewest_chains in _EVEN_ENOUGH:
        wanted = path.steps * np.clip((trial.unevenness / even) ** 2, *_LENGTHENING)
        steps = int(min(wanted, gradients / (fewest_chains * path.gradients_a_step)))
        if trial.unevenness > even and steps > 1.5 * path.steps:
            return Path.after(trial, steps)
    return None


METHOD = Annealed
