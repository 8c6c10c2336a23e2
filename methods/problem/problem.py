"""A job as a function on the unit cube, whose mean there is the answer."""

import contextlib
import functools
from collections.abc import Hashable, Iterator, Mapping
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
from integray.methods.numerics.arrays import Array, Bools, Floats, is_on_a_gpu, power_of_two_below, reuse_freed_memory
from integray.methods.numerics.points import Points, UniformPoints
from integray.methods.numerics.scaled import Values
from integray.methods.problem import nonfinite
from integray.methods.problem.calls import Caller
from integray.methods.problem.engine import Evaluated
from integray.methods.problem.extras import Extras, check_sample_count
from integray.methods.problem.fringes import Fringes
from integray.methods.problem.hints import locate_hints
from integray.methods.problem.histograms import Histograms
from integray.methods.problem.integrand import FormulaIntegrand, Integrand, IntegrandFactory, RowsAt
from integray.methods.problem.ledger import Counts, Ledger
from integray.methods.problem.numerators import hides_a_term, numerators
from integray.methods.problem.poles import may_be_on_a_pole, repair_poles
from integray.methods.problem.posterior import check_posterior
from integray.methods.problem.precision import Precision
from integray.methods.problem.python import PythonIntegrand
from integray.methods.problem.python.traced import TracedIntegrand, read
from integray.methods.problem.rows import Rows, compile_number
from integray.methods.problem.source import AnySource, Block, Sets
from integray.methods.problem.volume import log_volume

_BLOCK_NUMBERS = 2**19  # in a block's widest array: Python's cost for each block, against the size of the cache
_MOST_BLOCK_NUMBERS = 2**22
_SMALLEST_BLOCK = 256
_LARGEST_BLOCK = 2**15
_LARGEST_FUSED_BLOCK = 2**18  # only its values are held
_MOST_BLOCKS_A_BATCH = 8
_MOST_BLOCK_WORK = 2**30


class Repairer(Protocol):
    def repair(self, problem: "Problem", placement: Placement, raw: Array) -> Array:
        """Return the function's values with any rounding noise replaced."""


class Differentiator(Protocol):
    error_rows: int
    """How many rows it adds, each of which measures the bias of one derivative."""
    differenced: list[int]
    """Those of its rows that can be other than 0 where the integrand is 0, counted back from the last as -1."""

    def rows(
        self, placement: Placement, first: Floats, log_factor: Floats, log_weight: Floats | float, probe: bool
    ) -> tuple[Floats, Floats]:
        """Return the derivatives' rows and then their errors', with their log factors, given the first output's."""

    def on(self, problem: "Problem") -> "Differentiator":
        """Return one with the same rules, for another level of refinement."""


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
        job.check_varied_parameters()
        reuse_freed_memory()
        self.job = job
        self.parameters = {name: np.array(value, float) for name, value in job.parameters.items()}
        self.domain = Domain(job.variables, self.parameters, limits, attached, job.correlation)
        self.dimension = self.domain.dimension
        self.integrand = self._build_integrand(python)
        as_graph = self.integrand if isinstance(self.integrand, FormulaIntegrand) else None
        self.formula = as_graph.formula if as_graph else None
        """The integrand's graph. A black box has none."""
        self.engine = as_graph.engine if as_graph else None
        self.precision = None
        if self.formula and job.log_integrand is None:
            self.precision = Precision(self.formula, self.domain, job.is_event)
        self.derived: dict[Hashable, Formula | None] = {}
        """Graphs that searches have made from it."""
        self.caller = Caller(self.integrand, job, self.dimension)
        self.event = self.integrand.event
        self.histograms = Histograms(job, self.domain)
        self._rows = Rows(job, self.domain.names, self.histograms.row_count)
        self.expectations = self._rows.expectation_names + self._rows.derivative_names
        """The rows that follow the outputs. They are also wanted over the first."""
        self.differentiator: Differentiator | None = None
        if self.formula and not self.event:
            self._rows.check(self.formula.row_count, self.formula.is_complex)
        check_sample_count(job, self.dimension)
        check_posterior(job, self.domain)
        self._log_volume = log_volume(job, self.domain)
        self.hints = locate_hints(job.hints, self.domain)
        widest = max(self.dimension, self.integrand.widest, self._rows.widest, self.histograms.widest)
        self.block_size = _block_size(widest)
        if self.formula:
            work = self.formula.program.work + 1
            self.block_size = min(self.block_size, power_of_two_below(_MOST_BLOCK_WORK / work))
        self._ledger = Ledger()
        self._extras: Extras | None = None
        self._repairer: Repairer | None = None

    def varied(self, parameters: Mapping[str, Floats], **fields: Any) -> "Problem":
        """Return the problem with other values of some parameters, and of some of the job's fields."""
        values = self.job.parameters | {name: value.tolist() for name, value in parameters.items()}
        job = self.job.model_copy(update={"parameters": values, "keep_calls": False, "hints": [], **fields})

        def python(domain: Domain) -> Integrand:
            if isinstance(self.integrand, TracedIntegrand):
                return read(self.integrand.function.varied(job, domain), job, domain)
            assert isinstance(self.integrand, PythonIntegrand)
            return self.integrand.varied(job, domain)

        return Problem(job, self.domain.names.limits, python, self.domain.names.attached)

    def compile(self, text: str, pointer: str) -> Formula:
        """Compile a formula of the job's variables and parameters that gives one real number a sample."""
        return compile_number(text, self.domain.names, pointer)

    def batch_size(self, evaluations: int, smallest: int = 0) -> int:
        """Return the points in a batch of a stage this large. It never depends on the cluster or the clock."""
        if self.engine and self.job.device == "gpu" and not smallest:
            return self.engine.gpu_block_size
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

    def blocks(self, source: AnySource) -> Iterator[Block[AnySource]]:
        """Do as `evaluate` does at a source's points, a block at a time. One kernel may make them and evaluate them."""
        if not (self.engine and self._needs_no_points and self.engine.fuses(source)):
            for part in source.blocks(self.block_size):
                points, log_weight, slopes, controls = part.sample()
                values = self.evaluate(points, log_weight, sets=part.sets, slopes=slopes)
                yield Block(part, values, log_weight, slopes, controls)
            return
        on_host = min(_MOST_BLOCKS_A_BATCH * self.block_size, _LARGEST_FUSED_BLOCK)
        for part in source.blocks(self.engine.block_size(source, on_host)):
            evaluated = self.engine.run(part)
            if not is_on_a_gpu(evaluated.raw) or self._is_ordinary(evaluated):
                yield self._fused_block(part, evaluated)
                continue
            for summand in part.blocks(on_host):
                yield self._fused_block(
                    summand, evaluated.on_host(slice(summand.start - part.start, summand.stop - part.start))
                )

    def evaluate_placed(
        self,
        placement: Placement,
        log_weight: Floats | float = 0.0,
        *,
        probe: bool = False,
        sets: Sets | None = None,
        slopes: Floats | None = None,
        raw: Array | None = None,
    ) -> Values:
        """Do as `evaluate` does, at points that are already values of the variables. `raw` is the integrand there."""
        entry = Ledger(Counts(placement.count))
        boundary: Array | None = None
        with np.errstate(all="ignore"):
            if raw is None:
                raw = self.caller.rows(placement.values, placement.count, probe)
            as_read = raw
            raw, doubts = self._repaired(raw, placement, log_weight, probe)
            output = raw[0].real
            rows, log_factor, margins = self._rows.lay_out(raw, placement)
            log_factor = _added(log_factor, _added(placement.log_jacobian, log_weight))
            if not (isinstance(placement.sign, float) and placement.sign == 1):
                rows = rows * placement.sign
            bad = nonfinite.bad_entries(rows, log_factor, margins)
            if bad is not None:
                if not probe:
                    counts, boundary = self._account_for(bad & (log_weight != -np.inf), raw, rows, placement)
                    entry = Ledger(counts)
                rows = np.where(bad, 0.0, rows)
                log_factor = np.where(bad, -np.inf, log_factor)
                output = np.where(bad[0], self._output_of_zero, output)
                if margins is not None:
                    margins = np.where(bad.any(axis=0), -np.inf, margins)
        boundary = nonfinite.joined_doubts(boundary, doubts, len(rows))
        controls = len(self.job.controls)
        errors = None
        if self.differentiator:
            rows, log_factor, errors = self._differentiated(rows, log_factor, placement, log_weight, probe)
        values = Values.of(rows, log_factor, margins)
        if isinstance(self.integrand, TracedIntegrand) and not probe:
            with np.errstate(all="ignore"):
                self.integrand.audit(placement.values, as_read, values.rows[0])
        if not probe:
            magnitudes = Magnitudes.of(
                values, log_weight, controls=controls, has_ratios=bool(self.expectations), boundary=boundary
            )
            entry = Ledger(entry.counts, magnitudes)
        if self.engine and self.engine.is_compiled:
            entry = replace(entry, counts=replace(entry.counts, compiled=placement.count))
        if self.caller.errors is not None:
            entry = _with_errors(entry, self.caller.errors, None if probe else placement.log_jacobian + log_weight)
        if errors:
            values = values.with_rows(errors, len(rows) - controls)
        if self.job.histograms:
            values = self.histograms.added_to(values, placement, probe, self.first_amid_the_mass)
            entry = replace(entry, bins=None if probe else self.histograms.sizes(values))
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
    def steering_expectations(self) -> int:
        """How many of the expectations' numerators proposals must serve, as they do the outputs: all, or none."""
        is_needed = not self.event and any(hides_a_term(own, self.domain) for own in self._rows.expectations)
        return len(self._rows.expectation_names) if is_needed else 0

    @functools.cached_property
    def searched(self) -> Formula | None:
        """The graph of the rows whose mass is searched for."""
        if not (self.formula and self.steering_expectations):
            return self.formula
        are_logs = self.job.log_integrand is not None
        return Formula([*self.formula.results, *numerators(self.formula, self._rows.expectations, are_logs)])

    @functools.cached_property
    def parts(self) -> Parts:
        """That graph taken apart. A black box has no parts."""
        return parts_of(self.searched, self.job.target_field) if self.searched else Parts()

    def evaluate_part(self, part: Formula | None, points: Points) -> tuple[Floats, Floats | float]:
        """Return the rows of one of `parts`, and the log Jacobian of the intervals. A point counts as an evaluation."""
        assert part and self.engine
        self.charge(Counts(points.count))
        placement = self.domain.place(points)
        return self.engine.rows(part, placement.values, points.count).real.copy(), placement.log_jacobian

    @contextlib.contextmanager
    def repaired_by(self, repairer: Repairer | None) -> Iterator[None]:
        self._repairer = repairer
        try:
            yield
        finally:
            self._repairer = None

    def first_amid_the_mass(self, placement: Placement, is_lost: Bools) -> int | None:
        """Return a point that fails the job, of those at which something other than the integrand is not finite."""
        if self.job.nonfinite != "fail" or not is_lost.any():
            return None
        return self._fringes.first_amid_the_mass(self.domain.tails_of(placement), is_lost)

    def charge(self, counts: Counts) -> None:
        """Count evaluations that a method made by other means, such as those of a ratio's denominator."""
        self._ledger = self._ledger.merge(Ledger(counts))

    def adopt(self, ledger: Ledger) -> None:
        """Take another problem's evaluations for its own, with the checks of their values."""
        self._ledger = self._ledger.merge(ledger)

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
            return FormulaIntegrand.of_text(target, self.job, self.domain)
        except FormulaError as error:
            raise InvalidJob.at(pointer, str(error)) from None

    @property
    def _needs_no_points(self) -> bool:
        """Whether the integrand's values are all that the job asks of most points."""
        job = self.job
        if self.precision and self.precision.is_needed:
            return False
        reads_calls = self.caller.keeps_calls or job.model_errors != "stop" or self._repairer
        has_formulas = job.controls or self.expectations or job.histograms
        return not (reads_calls or has_formulas or (self._extras and self._extras.reads_every_point))

    @np.errstate(all="ignore")
    def _is_ordinary(self, evaluated: Evaluated) -> bool:
        """Return whether a block has nothing to repair or to excuse, and so can be tallied where it lies."""
        raw, log_jacobian, _, log_weight, *_ = evaluated
        if not np.max(log_jacobian + log_weight) < np.inf:
            return False
        if self.event:
            return not np.isnan(raw.max())
        logarithmic = self.job.log_integrand is not None
        is_bounded = raw.max() < np.inf and (logarithmic or raw.min() > -np.inf)
        return bool(is_bounded) and not may_be_on_a_pole(raw, log_weight, logarithmic)

    @np.errstate(all="ignore")
    def _differentiated(
        self, rows: Floats, log_factor: Floats | float, placement: Placement, log_weight: Floats | float, probe: bool
    ) -> tuple[Floats, Floats, Values | None]:
        """Fill in the derivatives' rows. Those of their errors come apart, since they are no figures to be checked."""
        assert self.differentiator
        rows, logs = rows.copy(), np.array(np.broadcast_to(log_factor, rows.shape))
        count, end = len(self._rows.derivative_names), len(rows) - len(self.job.controls)
        found, factors = self.differentiator.rows(placement, rows[0], logs[0], log_weight, probe)
        rows[end - count : end], logs[end - count : end] = found[:count], factors[:count]
        return rows, logs, Values.of(found[count:], factors[count:]) if len(found) > count else None

    def _fused_block(self, source: AnySource, evaluated: Evaluated) -> Block[AnySource]:
        assert self.engine
        raw, _, _, log_weight, slopes, controls = evaluated
        values = self.evaluate_placed(self.engine.placement(source, evaluated), log_weight, slopes=slopes, raw=raw)
        self.charge(Counts(compiled=0 if self.engine.is_compiled else source.count, fused=source.count))
        return Block(source, values, log_weight, slopes, controls)

    def _repaired(
        self, raw: Array, placement: Placement, log_weight: Floats | float, probe: bool
    ) -> tuple[Array, Array | None]:
        """Return the function's values, repaired where rounding spoils them, and the share of each that is in doubt."""
        doubts: Array | None = self.integrand.rounding(raw) if isinstance(self.integrand, PythonIntegrand) else None
        rows_at: RowsAt = self.integrand.rows
        if self.precision and self.precision.is_needed:
            is_summed = not (probe or self.event or self.expectations or self.job.distribution or self.job.histograms)
            log_weights = placement.log_jacobian + log_weight if is_summed else None
            raw, doubts = self.precision.refined(placement, raw, log_weights)
            rows_at = self.precision.rows
        if self._repairer:
            raw = self._repairer.repair(self, placement, raw)
        if isinstance(self.integrand, TracedIntegrand) and not probe:
            raw = self.integrand.confirmed(placement.values, raw)
        if probe or self.event or is_on_a_gpu(raw):
            return raw, None
        raw, on_pole = repair_poles(
            self.job, self.domain, rows_at, bool(self.formula), placement.values, raw, log_weight
        )
        return raw, nonfinite.joined_doubts(on_pole, doubts, len(raw))

    def _account_for(
        self, entries: Bools, raw: Array, rows: Floats, placement: Placement
    ) -> tuple[Counts, Bools | None]:
        """Count the points that are not finite, or fail on them. Also return those beside any lost at an edge."""
        bad = np.logical_or.reduce(entries)
        if not bad.any():
            return Counts(placement.count), None
        tails = self.domain.tails_of(placement)
        boundary = self._fringes.boundary_and_beyond(tails, bad, insists=self.job.nonfinite == "fail")
        if isinstance(boundary, int):
            self.domain.place(UniformPoints(*tails[..., [boundary]]), is_strict=True)  # it may name the cause
            raise nonfinite.failure_at(boundary, self.job.target_field, raw, rows, placement)
        counts = Counts(placement.count, int((bad & boundary).sum()), int((bad & ~boundary).sum()))
        return counts, boundary & (entries & boundary).any(axis=1, keepdims=True) if boundary.any() else None

    @functools.cached_property
    def _fringes(self) -> Fringes:
        def log_sizes(placement: Placement) -> Floats:
            raw = self.integrand.rows(placement.values, placement.count, probe=True)
            rows, log_factor, margins = self._rows.lay_out(raw, placement)
            if margins is not None:  # a rare event may lie anywhere, so all of the distribution counts
                rows = np.where(np.isnan(margins).any(axis=0), np.nan, np.ones_like(rows))
            return np.log(abs(rows)) + log_factor + placement.log_jacobian

        return Fringes(self.domain, log_sizes, self.integrand)


def _added(first: Floats | float, second: Floats | float) -> Floats | float:
    """Save a pass over the block in the usual case that the first is 0."""
    return second if isinstance(first, float) and first == 0 else first + second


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
