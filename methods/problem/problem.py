"""A job as a function on the unit cube, whose mean there is the answer."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import Job
from integray.api_schemas.limits import UNLIMITED, Limits
from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.domain import Domain, Placement
from integray.methods.estimation.tallies import Moments
from integray.methods.formula import Formula, FormulaError
from integray.methods.formula.parts import Parts, parts_of
from integray.methods.numerics.arrays import Array, Bools, Floats, power_of_two_below
from integray.methods.numerics.points import Points
from integray.methods.numerics.scaled import Values
from integray.methods.problem import nonfinite
from integray.methods.problem.calls import Caller
from integray.methods.problem.extras import Extras, Sets, check_sample_count
from integray.methods.problem.hints import locate_hints
from integray.methods.problem.integrand import FormulaIntegrand, Integrand, IntegrandFactory
from integray.methods.problem.ledger import Counts, Ledger
from integray.methods.problem.poles import mend_poles
from integray.methods.problem.posterior import check_posterior
from integray.methods.problem.rows import Rows, compile_number
from integray.methods.problem.volume import log_volume

_BLOCK_NUMBERS = 2**19  # in a block's widest array: Python's cost for each block, against the size of the cache
_MOST_BLOCK_NUMBERS = 2**22
_SMALLEST_BLOCK = 256
_LARGEST_BLOCK = 2**15
_MOST_BLOCKS_A_BATCH = 8


class Mender(Protocol):
    def mend(self, problem: "Problem", placement: Placement, raw: Array) -> Array:
        """Return the function's values with any rounding noise replaced."""


class Problem:
    """Building one checks the job's formulas and variables, raising InvalidJob, and runs no user code.

    It counts every evaluation in a ledger, which the stage loop collects after each batch.
    """

    def __init__(
        self,
        job: Job,
        limits: Limits = UNLIMITED,
        python: IntegrandFactory | None = None,
        attached: Mapping[str, Any] | None = None,
    ) -> None:
        self.job = job
        self.parameters = {name: np.array(value, float) for name, value in job.parameters.items()}
        self.domain = Domain(job.variables, self.parameters, limits, attached, job.correlation)
        self.dimension = self.domain.dimension
        self.integrand = self._build_integrand(python)
        self.caller = Caller(self.integrand, job, self.dimension)
        self.event = self.integrand.event
        self._rows = Rows(job, self.domain.names)
        self.expectations = self._rows.expectation_names
        if isinstance(self.integrand, FormulaIntegrand) and not self.event:
            self._rows.check(self.integrand.formula.row_count, self.integrand.formula.is_complex)
        check_sample_count(job, self.dimension)
        check_posterior(job, self.domain)
        self._log_volume = log_volume(job, self.domain)
        self.hints = locate_hints(job.hints, self.domain)
        self.block_size = _block_size(max(self.dimension, self.integrand.widest, self._rows.widest))
        self._ledger = Ledger()
        self._extras: Extras | None = None
        self._mender: Mender | None = None

    def compile(self, text: str, pointer: str) -> Formula:
        """Compile a formula of the job's variables and parameters that gives one real number a sample."""
        return compile_number(text, self.domain.names, pointer)

    def batch_size(self, evaluations: int, smallest: int = 0) -> int:
        """Return the points in a batch of a stage this large. It never depends on the cluster or the clock."""
        smallest = min(smallest or self.integrand.smallest_batch, 2 * self.block_size)
        return min(self.integrand.batch_size(evaluations, smallest), _MOST_BLOCKS_A_BATCH * self.block_size)

    def evaluate(
        self,
        points: Points,
        log_weight: Floats | float = 0.0,
        *,
        probe: bool = False,
        sets: Sets | None = None,
        slopes: Floats | None = None,
    ) -> Values:
        """Return the integrand on the cube times exp(log_weight). Pass at most `block_size` points, for speed.

        Weight the points so that the mean of the values estimates the integral: warnings are drawn from them.
        Points that are not independent should say which independent `sets` they are in, for the posterior's errors.
        A `probe`, such as an optimiser's step, counts against the budget but not towards warnings,
        and is 0 where the integrand is not finite.
        The `slopes` of `dither` are further weights. They are near 1 and would hide plateaus, so warnings ignore them.
        """
        return self.evaluate_placed(self.domain.place(points), log_weight, probe=probe, sets=sets, slopes=slopes)

    def evaluate_placed(
        self,
        placement: Placement,
        log_weight: Floats | float = 0.0,
        *,
        probe: bool = False,
        sets: Sets | None = None,
        slopes: Floats | None = None,
    ) -> Values:
        """Do as `evaluate` does, at points that are already values of the variables."""
        entry = Ledger(Counts(placement.count))
        rim = None
        with np.errstate(all="ignore"):
            raw, on_pole = self._raw_values(placement, log_weight, probe)
            output = raw[0].real
            rows, log_factor, margins = self._rows.lay_out(raw, placement)
            log_factor = log_factor + (placement.log_jacobian + log_weight)
            if np.any(placement.sign != 1):
                rows = rows * placement.sign
            bad = nonfinite.bad_entries(rows, log_factor, margins)
            if bad is not None:
                if not probe:
                    counts, rim = self._account_for(bad & (log_weight != -np.inf), raw, rows, placement)
                    entry = Ledger(counts)
                rows = np.where(bad, 0.0, rows)
                log_factor = np.where(bad, -np.inf, log_factor)
                output = np.where(bad[0], self._output_of_zero, output)
                if margins is not None:
                    margins = np.where(bad.any(axis=0), -np.inf, margins)
        if on_pole is not None:
            rim = nonfinite.with_poles(rim, on_pole, len(rows))
        values = Values.of(rows, log_factor, margins)
        controls = len(self.job.controls)
        if not probe:
            magnitudes = Magnitudes.of(
                values, log_weight, controls=controls, has_ratios=bool(self.expectations), rim=rim
            )
            entry = Ledger(entry.counts, magnitudes)
        if self.caller.errors is not None:
            entry = _with_errors(entry, self.caller.errors, None if probe else placement.log_jacobian + log_weight)
        if slopes is not None:
            values = Values(values.rows * slopes, values.exponent, values.margins)
        if self._extras:
            log_density_ratio = placement.log_jacobian + log_weight - self._log_volume
            if slopes is not None:
                log_density_ratio = log_density_ratio + np.log(slopes)
            if not probe:
                entry = self._extras.with_points(entry, placement, output, values, log_density_ratio)
                entry = self._extras.with_posterior(entry, placement, values, sets)
                entry = self._extras.with_failures(entry, placement, values, self.event)
            values = self._extras.with_chances(values, output, log_density_ratio, controls)
        self._ledger = self._ledger.merge(entry)
        return values

    @functools.cached_property
    def parts(self) -> Parts:
        """The formula taken apart. A Python function has no parts."""
        if not isinstance(self.integrand, FormulaIntegrand):
            return Parts()
        return parts_of(self.integrand.formula, self.job.target_field)

    def evaluate_part(self, part: Formula | None, points: Points) -> tuple[Floats, Floats | float]:
        """Return the rows of one of `parts`, and the log Jacobian of the intervals. A point counts as an evaluation."""
        assert part
        self.charge(Counts(points.count))
        placement = self.domain.place(points)
        return part.rows(placement.values, points.count).real.copy(), placement.log_jacobian

    @contextlib.contextmanager
    def mended_by(self, mender: Mender | None) -> Iterator[None]:
        self._mender = mender
        try:
            yield
        finally:
            self._mender = None

    def charge(self, counts: Counts) -> None:
        """Count evaluations that a method made by other means, such as those of a ratio's denominator."""
        self._ledger = self._ledger.merge(Ledger(counts))

    def open_ledger(self, extras: Extras | None) -> None:
        """Start a batch with an empty ledger, since one that failed here may have left entries."""
        self._ledger = Ledger()
        self._extras = extras

    def take_ledger(self) -> Ledger:
        ledger = self._ledger
        self._ledger = Ledger()
        return ledger

    @property
    def _output_of_zero(self) -> float:
        """What the function as written gives where the integrand is 0."""
        if self.job.log_integrand is None:
            return 0.0
        return -np.inf

    def _build_integrand(self, python: IntegrandFactory | None) -> Integrand:
        target = self.job.target
        pointer = f"/{self.job.target_field}"
        if not isinstance(target, str):
            if python is None:
                raise InvalidJob.at(pointer, "Python functions are not enabled here. Give a formula.")
            return python(self.domain)
        try:
            return FormulaIntegrand(target, self.domain.names, self.job.target_field)
        except FormulaError as error:
            raise InvalidJob.at(pointer, str(error)) from None

    def _raw_values(self, placement: Placement, log_weight: Floats | float, probe: bool) -> tuple[Array, Bools | None]:
        """Return the function's values, mended where rounding spoils them, and which of them stand for a pole."""
        raw = self.caller.rows(placement.values, placement.count, probe)
        if self._mender:
            raw = self._mender.mend(self, placement, raw)
        if probe or self.event:
            return raw, None
        return mend_poles(self.job, self.domain, self.integrand, placement.values, raw, log_weight)

    def _account_for(
        self, entries: Bools, raw: Array, rows: Floats, placement: Placement
    ) -> tuple[Counts, Bools | None]:
        """Count the points that are not finite, or fail on them. Also return those beside any lost at an edge."""
        bad = np.logical_or.reduce(entries)
        if not bad.any():
            return Counts(placement.count), None
        logarithmic = self.job.log_integrand is not None
        excused = nonfinite.caused_by_rounding(self.domain, self.integrand, placement.values, bad, logarithmic)
        faulty = np.flatnonzero(bad & ~excused)
        if faulty.size and self.job.nonfinite == "fail":
            raise nonfinite.failure_at(int(faulty[0]), self.job.target_field, raw, rows, placement)
        counts = Counts(placement.count, int(excused.sum()), faulty.size)
        if not excused.any():
            return counts, None
        return counts, nonfinite.rims(self.domain, placement.values, entries & excused)


def _with_errors(entry: Ledger, errors: Bools, log_weight: Floats | float | None) -> Ledger:
    """Count the points at which the model met an error, and weigh them unless they are probes."""
    entry = replace(entry, counts=replace(entry.counts, model_errors=int(errors.sum())))
    if log_weight is None:
        return entry
    return replace(entry, errors=Moments.of(Values.of(errors[None].astype(float), log_weight)))


def _block_size(widest: int) -> int:
    """Return how many points to evaluate at once, given the most numbers that one point needs in any array."""
    in_cache = _BLOCK_NUMBERS / widest
    worth_a_call = min(_SMALLEST_BLOCK, _MOST_BLOCK_NUMBERS / widest)
    return min(power_of_two_below(max(in_cache, worth_a_call)), _LARGEST_BLOCK)
