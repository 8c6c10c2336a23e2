"""A Python function as a job's integrand."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.api_schemas.job import Job, PythonFunction, UmBridgeModel
from integray.api_schemas.results import ResultWarning
from integray.methods.diagnostics.report import Report
from integray.methods.domain import Domain, Placement
from integray.methods.domain.argument import Scope
from integray.methods.formula.events import EventTree
from integray.methods.numerics.arrays import Array, Floats, power_of_two_below
from integray.methods.problem.fringes import Fringes
from integray.methods.problem.integrand import BATCHES_A_STAGE
from integray.methods.problem.python import exceptions
from integray.methods.problem.python.calling import Call, Passed, calls_of, wants_a_generator
from integray.methods.problem.python.conventions import Evaluated
from integray.methods.problem.python.failures import evaluate_or_fail, failure, failure_at
from integray.methods.problem.python.generator import Randomness
from integray.methods.problem.python.trial import Choice, choose, differs_alone, trial_points
from integray.methods.problem.python.unused import refuse_unused_names
from integray.methods.tracing.jaxpr import in_double_precision
from integray.methods.tracing.sandbox import DRAWS, RESEEDS

_BATCHES_A_JOB = 512
_FEWEST_POINTS = 4
_CAUTIOUS_SPREAD = 0.1
_SINGLE_ROUNDING = 2.0**-23
_PRECISION_PROBES = 64
_QUERIES_A_BATCH = 16
_AMPLE_POINTS = 256  # so many calls of the quickest function cost about as much as a batch's bookkeeping
_PRICE_OF_A_CALL = 50.0  # in points of a batch
_OF_DOUBLES = ("overflow", "underflow", "divide by zero", "OverflowError", "ZeroDivisionError")
_BATCHES_DIFFER = (
    "The function gives other values for a batch of points than for the same points alone, as np.max or np.sum "
    "without an axis does."
)
NOT_VECTORIZED = ResultWarning(
    code="not_vectorized",
    message=f"{_BATCHES_DIFFER} So it was taken point by point, which can be slow. Give such calls an axis, "
    'or set "vectorized": false to say that it takes one point.',
)
REPEATS_DRAWS = ResultWarning(
    code="reseeds",
    message="The function seeds a generator itself, so every call draws the same numbers, and their scatter is not in "
    "the error bar. Give it an argument rng, and draw from that.",
)


@dataclass(frozen=True)
class UserCode:
    """Where a job's Python comes from. The integrand is not loaded until it is first needed."""

    load: Callable[[], Callable[..., Any] | Passed]
    surroundings: Callable[[], AbstractContextManager[object]] = contextlib.nullcontext
    """Entered around everything that runs the user's code."""
    attached: Mapping[str, Any] = field(default_factory=dict)
    """The bounds, expectations and distributions that are Python objects, by their names in the job."""
    randomness: Randomness | None = None


def load(code: UserCode, job: Job) -> Passed:
    with code.surroundings():
        try:
            loaded = code.load()
        except (InvalidJob, JobFailed, KeyboardInterrupt):
            raise
        except BaseException as error:
            raise failure("Loading the function raised", error) from error
    passed = loaded if isinstance(loaded, Passed) else Passed(loaded)
    if isinstance(job.target, PythonFunction):  # a model's client times its own calls
        takes_rng = wants_a_generator(passed, [*job.variables, *job.parameters])
        randomness = code.randomness or (Randomness(()) if takes_rng else None)
        return replace(passed, most_seconds=job.max_call_seconds, randomness=randomness)
    return passed


class PythonIntegrand:
    """Evaluates a function on blocks of points, in batches if it can take them."""

    def __init__(self, code: UserCode, job: Job, domain: Domain, like: "PythonIntegrand | None" = None) -> None:
        """One that is `like` another is called as that is, with no trial of its own."""
        assert not isinstance(job.target, str)
        self._like = like
        self._code = code
        self._job = job
        self._domain = domain
        self._vectorized = job.target.vectorized
        self.event = EventTree() if job.is_event else None
        shapes = [*domain.names.variables.values(), *(value.shape for value in domain.names.parameters.values())]
        self.widest = max((length for shape in shapes for length in shape), default=1)
        self.smallest_batch = _smallest_batch(job, self._vectorized)
        self.smallest_query = max(self.smallest_batch // _QUERIES_A_BATCH, 1)
        self.opaque_because = ""
        self.gradients: Callable[[Scope, int], Floats] | None = None
        """The value and the slopes by its library's own differentiation, once it has been found a black box."""
        self.is_single = False
        """Whether it is known to compute in single precision, whatever it returns."""
        self._outputs: int | None = None
        self._is_complex = False
        self._batches = 0
        self._float_errors: set[str] = set()

    @functools.cached_property
    def calls(self) -> list[Call]:
        """The ways of giving the function its arguments. Finding them loads it, and raises InvalidJob at a misfit."""
        passed = load(self._code, self._job)
        calls = calls_of(passed, self._domain)
        if not self._like:
            refuse_unused_names(self._job, self._domain.names, calls[0], passed.columns)
        for name in passed.tables.keys() & self._job.derivatives:
            raise InvalidJob.at("/derivatives", f"'{name}' is a pandas object. Give it as an array.")
        return calls

    def varied(self, job: Job, domain: Domain) -> "PythonIntegrand":
        """Return the same function in a job whose parameters have other values."""
        other = PythonIntegrand(self._code, job, domain, like=self)
        other.is_single = self.is_single
        return other

    @functools.cached_property
    def choice(self) -> Choice:
        """How the function is called. Finding out takes a few calls, which the budget does not count."""
        calls = self.calls
        if self._like:
            call = calls[self._like.calls.index(self._like.choice.call)]
            return replace(self._like.choice, call=call, tried_on=trial_points(self._domain))
        with self.running():
            # A model that is expected to meet errors should not meet one here, where it would hide how it is called.
            spread = 1.0 if self._job.model_errors == "stop" else _CAUTIOUS_SPREAD
            return choose(calls, trial_points(self._domain, spread), self._vectorized)

    @property
    def is_noisy(self) -> bool:
        """Whether it draws numbers that are no coordinates."""
        randomness = self._code.randomness
        return not randomness.draws if randomness else self.opaque_because == f"The function {DRAWS}."

    @property
    def least_price(self) -> float:
        return 1.0 if self.choice.takes_batches else _PRICE_OF_A_CALL

    def batch_size(self, evaluations: int, smallest: int) -> int:
        """A batch may take long, so their number is a power of two: the workers then end their turns together."""
        most = BATCHES_A_STAGE
        if not self._vectorized:
            most = max(2 * most, evaluations // _AMPLE_POINTS)
        batches = power_of_two_below(min(2 * (evaluations - 1) / smallest, most))
        return max(-(-evaluations // batches), 1)

    def rows(self, variables: Scope, count: int, probe: bool = False, checks_batch: bool = True) -> Array:
        if not count:
            return np.empty(((self._outputs or 1) + bool(self.event), 0), self._dtype)
        choice = self.choice
        takes_nan = not self.event and (probe or self._job.nonfinite == "zero")
        # No tail is negligible beside a rare event, so there `model_errors` decides.
        excuses = None if self.event else functools.partial(exceptions.is_excused, self._domain, takes_nan)
        with self.running():
            choice.call.seed(variables)
            evaluated = evaluate_or_fail(choice, variables, count, excuses=excuses)
            rows = self._settle_exceptions(variables, evaluated, takes_nan)
            if checks_batch:
                self._check_alone(variables, rows)
        if self.event:
            return self._as_event(rows)
        return rows

    def seconds_a_point(self) -> float:
        """Return how long a point of the trial takes, now that the function has paid for its first call."""
        points = trial_points(self._domain)
        count = next(iter(points.values())).shape[-1]
        choice = self.choice
        with self.running():
            began = time.perf_counter()
            evaluate_or_fail(choice, points, count)
            return (time.perf_counter() - began) / count

    def rounding(self, rows: Array) -> Floats | None:
        """Return the relative error of values that were worked out in single precision, or None if they were not."""
        with np.errstate(over="ignore"):
            probed = rows[:, :_PRECISION_PROBES].real
            fits = probed.astype(np.float32) == probed
            looks_single = fits.all() and (probed.astype(np.float16) != probed).any() and (probed % 1 != 0).any()
        if not (self.is_single or looks_single):
            return None
        return _SINGLE_ROUNDING * np.clip(np.nan_to_num(abs(rows)) * bool(self._job.log_integrand), 1, 1e6)

    def leaves_domain(self, variables: Scope) -> bool:
        self._tolerant_rows(variables, 1)
        return self._float_errors in ({"invalid value"}, {"ValueError"})

    def exceeds_doubles(self, point: Scope) -> bool:
        self._tolerant_rows(point, 1)
        return not self._float_errors.isdisjoint(_OF_DOUBLES)

    def report(self) -> Report:
        """Return what the user should know of how the function was called."""
        reason: dict[str, Any] = {"opaque_because": self.opaque_because} if self.opaque_because else {}
        warnings = [NOT_VECTORIZED] if self.choice.batches_differ else []
        if self.choice.repeats_draws or self.opaque_because == f"The function {RESEEDS}.":
            warnings.append(REPEATS_DRAWS)
        if randomness := self._code.randomness:
            reason["draws"] = sum(draw.size for draw in randomness.draws) or None
        return Report({"vectorized": self.choice.takes_batches} | reason, warnings)

    @property
    def _dtype(self) -> type:
        return complex if self._is_complex else float

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        noting_errors = np.errstate(all="call", call=lambda kind, _: self._float_errors.add(kind))
        with self._code.surroundings(), in_double_precision(), noting_errors:
            yield

    def _settle_exceptions(self, variables: Scope, evaluated: Evaluated, takes_nan: bool) -> Array:
        """Return the rows, with NaN or 0 where the function raised."""
        rows = evaluated.rows
        if len(evaluated.exceptions) < rows.shape[1]:
            self._check_layout(rows)
        else:
            self._learn_layout()
            rows = np.full((self._outputs or 1, rows.shape[1]), np.nan, self._dtype)
        if evaluated.exceptions and not takes_nan:
            exceptions.refuse_faults(self.choice, self._domain, self._fringes, variables, evaluated)
        return rows

    def _tolerant_rows(self, variables: Scope, count: int) -> Array:
        """Return NaN wherever the function raises, and note what went wrong."""
        with self.running():
            self._float_errors.clear()
            evaluated = evaluate_or_fail(self.choice, variables, count, excuses=lambda *_: True)
        self._float_errors |= {type(error).__name__ for error in evaluated.exceptions.values()}
        return np.broadcast_to(evaluated.rows, (self._outputs or len(evaluated.rows), count))

    @functools.cached_property
    def _fringes(self) -> Fringes:
        def log_sizes(placement: Placement) -> Floats:
            rows = self._tolerant_rows(placement.values, placement.count)
            logs = 0 * rows if self.event else rows if self._job.log_integrand else np.log(abs(rows))
            return logs.real + placement.log_jacobian

        return Fringes(self._domain, log_sizes, self)

    def _learn_layout(self) -> None:
        """If the function has raised at every point so far, try ordinary ones. It is broken if they all raise too."""
        if self._outputs is not None or self.event:
            return
        points = trial_points(self._domain)
        count = next(iter(points.values())).shape[-1]
        evaluated = evaluate_or_fail(self.choice, points, count, excuses=lambda *_: True)
        if len(evaluated.exceptions) == count:
            raise failure_at("The function raised", evaluated.exceptions[0], points, 0) from evaluated.exceptions[0]
        self._check_layout(evaluated.rows)

    def _check_layout(self, rows: Array) -> None:
        if self._outputs is None:
            self._outputs = len(rows)
            self._is_complex = np.iscomplexobj(rows)
        if len(rows) != self._outputs:
            raise _bad_return(
                f"{self._outputs} outputs in one call and {len(rows)} in another. Return shape (n,), or (n, k) "
                "with k fixed. Combining an (n, 1) array with an (n,) one gives (n, n)."
            )
        if np.iscomplexobj(rows) != self._is_complex:
            raise _bad_return("real numbers in one call and complex ones in another. Add 0j to make them all complex.")

    def _check_alone(self, variables: Scope, rows: Array) -> None:
        """Compare the first, second, fourth, eighth batch and so on with a point of it alone."""
        self._batches += 1
        is_due = self.choice.checked_by is not None and self._batches.bit_count() == 1
        if is_due and differs_alone(self.choice, variables, rows):
            raise JobFailed("not_vectorized", f'{_BATCHES_DIFFER} Give such calls an axis, or set "vectorized": false.')

    def _as_event(self, rows: Array) -> Array:
        is_limit_state = self._job.limit_state is not None
        if len(rows) > 1 or self._is_complex:
            wanted = "below 0 on failure" if is_limit_state else "positive in the event"
            raise _bad_return(f"several or complex values for an event. Return one real score, {wanted}.")
        if not is_limit_state:
            return np.concatenate([rows > 0, rows])
        if self.choice.call.has_returned_truth:
            raise _bad_return(
                "true or false, and a limit state is a number that is below 0 on failure. "
                "Return R - S for the failure R < S, or give the function as the event."
            )
        return np.concatenate([rows < 0, -rows])


def _bad_return(what: str) -> JobFailed:
    return JobFailed("integrand_error", f"The function returned {what}")


def _smallest_batch(job: Job, vectorized: bool) -> int:
    """Return the fewest points in a batch. They may not depend on the clock, so the budget stands in for speed.

    A tolerance or a time limit says nothing about speed, and begins with small pilots.
    """
    if isinstance(job.target, UmBridgeModel):
        return 1
    if job.max_seconds:
        return _FEWEST_POINTS
    most = 2**12 if vectorized and not job.tolerance else 2**5
    return min(max(power_of_two_below(job.evaluations / _BATCHES_A_JOB), _FEWEST_POINTS), most)
