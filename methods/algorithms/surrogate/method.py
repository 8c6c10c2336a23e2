"""A surrogate h of an expensive function f, integrated cheaply and then corrected.

    estimate = ∫h + Σᵢ vᵢ (f(xᵢ) − h(xᵢ)) / πᵢ

1. Call f on a spread of points.
2. Fit a Gaussian process, and call f on a batch where its error matters most. Repeat.
3. Integrate h with `auto`, which calls f not at all.
4. From many points with volumes vᵢ, draw a few with chances πᵢ that follow h's expected error, and call f there.

h and the chances are fixed before step 4, so the estimate is unbiased however wrong h is. For an event h is the
indicator of the predicted region. Steps 1 and 2 follow Echard, Gayton and Lemaire (2011), and step 4 is the
difference form of the correction of Dubourg, Sudret and Deheeger (2013).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from integray.api_schemas.options.auto import SurrogateOptions
from integray.methods.algorithms.surrogate.correction import Correction, Draw
from integray.methods.algorithms.surrogate.design import first_design, next_design
from integray.methods.algorithms.surrogate.model import Model
from integray.methods.algorithms.surrogate.observations import Observations
from integray.methods.algorithms.surrogate.population import Population, shares_of
from integray.methods.algorithms.surrogate.report import describe_correction, describe_surrogate
from integray.methods.algorithms.surrogate.stand_in import StandIn
from integray.methods.diagnostics.audit import audit_rounding
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Bias, Estimate
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.problem.integrand import FormulaIntegrand
from integray.methods.search.rounding.stairs import doubt_of_calls

_MOST_DIMENSIONS = 200
_SMALLEST_BUDGET = 32
_FEWEST_CORRECTING_CALLS = 8
_MOST_CORRECTING_CALLS = 2**14  # beyond these the surrogate's own integral sets the error
_TRAINING_SHARE = 0.7
_TRAINING_SHARE_BESIDE_A_POSTERIOR = 0.5  # the correcting calls are also its sample
_MOST_TRAINING_CALLS = 500  # a fit costs the cube of their number
_ROUNDS = 10
_FIRST_SHARE = 1 / 6
_FEWEST_FIRST_CALLS = 16
_SEARCH_EVALUATIONS = 2**13
_CANDIDATES = 2**13
_DIMENSIONS_A_SEARCH = 40  # each so many need that many evaluations more
_DIMENSIONS_A_DOUBLING = 20  # of the cost of evaluating the surrogate
_EVALUATIONS_A_MEMBER = 8  # a member of the population also needs its deviation, which costs more
_NUMBERS_IN_A_POPULATION = 2**22
_MUCH_DOUBT = 0.3  # of the probability: the margin may have jumps, and is tried without them
_MOST_DIMENSIONS_TO_CUT = 8  # in more, the nearest call across the boundary says little of the distance to it
_SHARE_FOR_ERRORS = 0.25
_SHARE_FOR_A_POSTERIOR = 0.75


@dataclass(frozen=True)
class State:
    left: int
    """The calls that remain, those at `asked` included."""
    left_to_train: int
    batch: int
    asked: Floats | None
    """The normal scores of the next stage; None at the end."""
    volumes: Floats
    """The share of the cube that each of them stands for."""
    observations: Observations | None = None
    model: Model | None = None
    correction: Correction | None = None
    correction_of_errors: Correction | None = None
    notes: Report = field(default_factory=Report)


def obstacle(problem: Problem) -> str | None:
    """Return what the job asks for that a surrogate cannot give."""
    job = problem.job
    if problem.dimension > _MOST_DIMENSIONS:
        return f"more than {_MOST_DIMENSIONS} dimensions"
    if isinstance(problem.integrand, FormulaIntegrand) and not problem.event:
        formula = problem.integrand.formula
        if formula.row_count > 1 or formula.is_complex:
            return "several or complex outputs"
    return next((field for field in ("controls", "derivatives") if getattr(job, field)), None)


class Surrogate(Method[SurrogateOptions, State, Observations]):
    def __init__(self, problem: Problem, options: SurrogateOptions) -> None:
        super().__init__(problem, options)
        job = problem.job
        if reason := obstacle(problem):
            self.refuse(f"cannot take {reason}. Use auto.")
        if (options.training_calls or 0) > job.evaluations - _FEWEST_CORRECTING_CALLS:
            self.refuse(f"needs {_FEWEST_CORRECTING_CALLS} calls after training. Raise evaluations.", "training_calls")
        # Then the correcting calls must also be a fair sample of the integrand's mass.
        self._samples_mass = bool(job.posterior or job.expectations or (job.samples and not job.is_probability))

    def smallest_budget(self) -> int:
        return _SMALLEST_BUDGET

    def start(self, budget: int) -> State:
        training = self._training_calls(budget)
        dimension = self.problem.dimension
        first = min(max(_FIRST_SHARE * training, 1.2 * dimension + 8), training / 2)
        first = int(min(max(first, _FEWEST_FIRST_CALLS, self.options.batch or 0), training))
        batch = self.options.batch or max(-(-(training - first) // _ROUNDS), 4)
        rng = np.random.default_rng([self.problem.job.seed or 0, budget])
        asked = np.hstack([self.problem.hints[:, : first // 2], first_design(dimension, first, rng)])[:, :first]
        return State(budget, training, batch, asked, np.full(first, 1 / first))

    def restart(self, state: State, budget: int) -> State:
        """Keep the pilot's calls, unless they would make the fits slow."""
        assert state.observations
        if state.observations.count > _MOST_TRAINING_CALLS // 2:
            return self.start(budget)
        return replace(self.start(budget), observations=state.observations)

    def plan(self, state: State) -> Stage | None:
        if state.asked is None:
            return None
        size = state.asked.shape[1]
        # With one call a batch, each can go to a worker of its own, and is kept as soon as it returns.
        is_costly = self.problem.caller.keeps_calls and not isinstance(self.problem.job.target, str)
        return Stage(size, 1 if is_costly else self.problem.batch_size(size), float(state.correction is not None))

    def sample(self, state: State, batch: Batch) -> Observations:
        assert state.asked is not None
        own = slice(batch.start, batch.stop)
        log_weights = np.log(np.maximum(state.volumes[own] * len(state.volumes), 1e-300))
        observations = Observations.at(self.problem, state.asked[:, own], log_weights)
        if not self._samples_mass:  # these points follow the surrogate's error, and say nothing of the integrand's mass
            self.problem.charge(self.problem.take_ledger().counts)
        return observations

    def update(self, state: State, tally: Observations, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if self.has_several_outputs(tally):
            self.refuse("cannot take several or complex outputs. Use auto.")
        earlier = state
        state = replace(
            state,
            left=state.left - tally.count,
            left_to_train=state.left_to_train - tally.count,
            observations=state.observations.merge(tally) if state.observations else tally,
        )
        if state.correction:
            return self._concluded(state, state.correction, tally)
        assert state.observations
        model = Model.fitted(self.problem, state.observations, earlier.model, rng)
        if earlier.model and earlier.observations:
            surprise = earlier.model.surprise(self.problem, earlier.observations, state.observations)
            model = replace(model, inflation=surprise)
        stand_in, of_errors = model.stand_ins(self.problem, state.observations)
        state = replace(state, model=model)
        if state.left_to_train > 0:
            return self._training(state, stand_in, of_errors, rng)
        return self._correcting(state, stand_in, of_errors, rng), None

    def report(self, state: State) -> Report:
        return state.notes

    def has_several_outputs(self, observations: Observations) -> bool:
        """A function shows that only when it is called."""
        return len(observations.logs) > 1 + len(self.problem.expectations)

    def _training_calls(self, budget: int) -> int:
        if self.options.training_calls:
            return min(self.options.training_calls, budget - _FEWEST_CORRECTING_CALLS)
        share = _TRAINING_SHARE_BESIDE_A_POSTERIOR if self._samples_mass else _TRAINING_SHARE
        return min(int(share * budget), _MOST_TRAINING_CALLS)

    def _training(
        self, state: State, stand_in: StandIn, of_errors: StandIn | None, rng: np.random.Generator
    ) -> tuple[State, Estimate | None]:
        observations, model = state.observations, state.model
        assert observations and model
        evaluations = _SEARCH_EVALUATIONS * (1 + self.problem.dimension // _DIMENSIONS_A_SEARCH)
        proposal = stand_in.integral(evaluations, rng).proposal
        count = min(state.batch, state.left_to_train)
        population = Population.drawn(stand_in, proposal, max(_CANDIDATES, 8 * count), rng)
        is_stuck = population.doubt > _MUCH_DOUBT * population.masses.sum() or model.is_cut
        is_due = state.left_to_train < observations.count and self.problem.dimension <= _MOST_DIMENSIONS_TO_CUT
        if stand_in.event and is_stuck and is_due:
            rival = model.rival(self.problem, observations, rng)
            rival_stand_in = rival.stand_ins(self.problem, observations)[0]
            rival_population = Population.at(rival_stand_in, population.scores, population.volumes)
            if rival_population.doubt < population.doubt:
                model, stand_in, population = rival, rival_stand_in, rival_population
        for_errors = int(_SHARE_FOR_ERRORS * count) if of_errors else 0
        asked, volumes = next_design(stand_in, population, observations.scores, count - for_errors, rng)
        if of_errors and for_errors:
            breaking = Population.at(of_errors, population.scores, population.volumes)
            more, _ = next_design(of_errors, breaking, np.hstack([observations.scores, asked]), for_errors, rng)
            asked = np.hstack([asked, more])
            volumes = np.r_[volumes, np.full(for_errors, volumes.min())]
        so_far = None if self._samples_mass else population.forecast(stand_in)
        return replace(state, model=model, asked=asked, volumes=volumes), so_far

    def _correcting(
        self, state: State, stand_in: StandIn, of_errors: StandIn | None, rng: np.random.Generator
    ) -> State:
        assert state.observations and state.model
        evaluations = self.options.surrogate_evaluations // self._cost
        count = min(state.left, _MOST_CORRECTING_CALLS)
        # The calls take away any false mass of h that they meet, so its integral must look at least as closely.
        integral = stand_in.integral(max(evaluations, count), rng)
        size = min(evaluations // _EVALUATIONS_A_MEMBER, _NUMBERS_IN_A_POPULATION // self.problem.dimension)
        population = Population.drawn(stand_in, integral.proposal, max(size, 8 * count, 1024), rng)
        notes = describe_surrogate(self.problem, state.model, state.observations, integral, population, rng)
        interest = population.interest(stand_in, power=1)
        if self._samples_mass:
            interest += _SHARE_FOR_A_POSTERIOR * (shares_of(population.masses) - interest)
        if of_errors:
            breaking = Population.at(of_errors, population.scores, population.volumes)
            interest += _SHARE_FOR_ERRORS * (breaking.interest(of_errors, power=1) - interest)
        draw = Draw.of(interest, count, rng)
        unit = stand_in.log_unit
        correction = Correction.of(integral.estimate, population, draw, unit, bool(stand_in.event))
        if of_errors:
            chance = of_errors.integral(max(evaluations // _EVALUATIONS_A_MEMBER, 256), rng).estimate
            state = replace(state, correction_of_errors=Correction.of(chance, breaking, draw, unit, True))
        asked = population.scores[:, draw.chosen]
        return replace(state, asked=asked, volumes=correction.volumes, correction=correction, notes=notes)

    def _concluded(self, state: State, correction: Correction, observed: Observations) -> tuple[State, Estimate]:
        assert state.observations
        heights = observed.heights(correction.log_unit)
        estimate = correction.applied(heights)
        notes = [state.notes, describe_correction(self.problem, state.observations, correction, heights[0], estimate)]
        if doubt := self._rounding_doubt(state.observations):
            estimate = estimate.allowing(doubt * estimate.mean, Bias.ROUNDING)
            notes.append(audit_rounding(np.array([doubt])))
        if self.problem.job.model_errors != "stop":
            nowhere = Estimate.without_noise(np.zeros(1), np.zeros(1))
            unaided = Correction(nowhere, correction.volumes, np.zeros(observed.count), 0.0, 0.0)
            notes.append(
                Report(
                    error_chance=(state.correction_of_errors or unaided).applied(observed.errors[None].astype(float))
                )
            )
        return replace(state, asked=None, notes=joined(notes)), estimate

    @np.errstate(over="ignore", invalid="ignore")
    def _rounding_doubt(self, seen: Observations) -> float:
        """No calls can be spared to look for rounding, but those at hand may show it."""
        if self.problem.formula:
            return 0.0
        values = seen.margins[0] if self.problem.event else seen.signs[0] * np.exp(seen.logs[0] - seen.log_jacobians)
        return doubt_of_calls(values, bool(self.problem.event))

    @property
    def _cost(self) -> int:
        """That of evaluating the surrogate, over its cost in a few dimensions."""
        return 1 + self.problem.dimension // _DIMENSIONS_A_DOUBLING


METHOD = Surrogate
