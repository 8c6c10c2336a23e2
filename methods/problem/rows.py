"""The rows of a problem's values: its outputs, expectations' numerators, derivatives, and controls."""

from typing import NamedTuple

import numpy as np

from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.api_schemas.job import MOST_DERIVATIVES, Job
from integray.methods.domain import Placement
from integray.methods.estimation.estimate import MOST_COVARYING_ROWS
from integray.methods.formula import Formula, FormulaError, Names, compile_outputs, compile_value
from integray.methods.numerics.arrays import Array, Floats
from integray.methods.problem.cuts import row_count

_OF_A_REAL_OUTPUT = ("expectations", "distribution", "posterior", "sensitivity", "histograms", "derivatives")


class Unweighted(NamedTuple):
    """Values at some points, `rows × exp(log_factor)`, and an event's margins."""

    rows: Floats
    log_factor: Floats | float
    margins: Floats | None


def compile_number(text: str, names: Names, pointer: str) -> Formula:
    """Compile a formula that gives one real number a sample."""
    try:
        formula = compile_outputs(text, names)
    except FormulaError as error:
        raise InvalidJob.at(pointer, str(error)) from None
    if formula.row_count > 1 or formula.is_complex:
        raise InvalidJob.at(pointer, "This must be one real number. Give each in an entry of its own.")
    return formula


class Rows:
    """The rows of histograms and a distribution are not laid out here, but have room before the controls.

    Those of derivatives are left 0, for the problem's `differentiator` to fill.
    """

    def __init__(self, job: Job, names: Names, histogram_rows: int) -> None:
        self._job = job
        self.expectation_names: list[str] = []
        self.expectations = [self._expectation(name, text, names) for name, text in job.expectations.items()]
        self.derivative_names = _derivative_names(job)
        self._controls = [
            compile_number(control.expression, names, f"/controls/{index}/expression")
            for index, control in enumerate(job.controls)
        ]
        # A derivative may have a second row, for its own error.
        self._added = len(self.expectation_names) + 2 * len(self.derivative_names) + len(self._controls)
        self._added += histogram_rows
        if job.distribution:
            self._added += row_count(job.distribution)
        self.widest = max([self._added, *(formula.program.widest for formula in self.expectations + self._controls)])

    def check(self, outputs: int, is_complex: bool) -> None:
        """Raise InvalidJob if the job asks for something that these outputs cannot give."""
        job = self._job
        if is_complex and (field := self._first_asked(*_OF_A_REAL_OUTPUT)):
            raise InvalidJob.at(field, "This needs a real integrand. Give its real part, imaginary part or modulus.")
        if job.tolerance:
            job.tolerance.of_outputs(outputs * (1 + is_complex))
        rows = outputs * (1 + is_complex) + self._added
        needs_covariance = (
            job.controls or job.expectations or job.derivatives or (self._added and outputs > 1 and job.covariance)
        )
        if needs_covariance and rows > MOST_COVARYING_ROWS:
            raise InvalidJob.at(
                self._first_asked("histograms", "distribution", "controls", "expectations", "derivatives"),
                f"Outputs, means, derivatives, controls, bins and quantiles need the covariance of {rows:,} figures, "
                f"and the limit is {MOST_COVARYING_ROWS}. Split the job, or get the variables' means from `posterior`.",
            )

    def lay_out(self, raw: Array, placement: Placement) -> Unweighted:
        """Return all the rows, given those of the integrand as it was written."""
        rows: Array = raw
        margins = None
        if self._job.is_event:
            rows, margins = np.split(raw, [1])
        if self._added or self._job.posterior or self._job.tolerance or self._job.sensitivity:
            self.check(len(rows), np.iscomplexobj(rows))
        if self._job.log_integrand is None:
            rows = _as_real(rows)
            return Unweighted(self._with_added(rows, placement), 0.0, margins)
        rows, logs = _from_logarithms(raw)
        if not self._has_added:
            return Unweighted(rows, logs, margins)
        for_expectations = np.repeat(logs[:1], len(self.expectation_names) + len(self.derivative_names), axis=0)
        for_controls = np.zeros((len(self._controls), placement.count))
        rows = self._with_added(rows, placement, logs[0])
        return Unweighted(rows, np.concatenate([logs, for_expectations, for_controls]), margins)

    @property
    def _has_added(self) -> bool:
        return bool(self.expectations or self.derivative_names or self._controls)

    def _with_added(self, outputs: Floats, placement: Placement, log_factor: Floats | float = 0.0) -> Floats:
        if not self._has_added:
            return outputs
        # Where the first output is 0, an expectation's formula need not be defined.
        weightless = (outputs[0] == 0) | (log_factor == -np.inf)
        numerators = [
            np.where(weightless, 0.0, outputs[0] * formula.rows(placement.values, placement.count))
            for formula in self.expectations
        ]
        controls = [formula.rows(placement.values, placement.count) for formula in self._controls]
        for_derivatives = np.zeros((len(self.derivative_names), placement.count))
        return np.concatenate([outputs, *numerators, for_derivatives, *controls])

    def _expectation(self, name: str, text: str, names: Names) -> Formula:
        """Compile an expectation, and note a name for each of its entries."""
        pointer = pointer_to("expectations", name)
        try:
            formula = compile_value(text, names)
        except FormulaError as error:
            raise InvalidJob.at(pointer, str(error)) from None
        if formula.is_complex:
            raise InvalidJob.at(pointer, "This must be real. Give its real and imaginary parts as two entries.")
        entries = [name]
        if formula.row_count > 1:
            entries = [f"{name}{list(index)}" for index in np.ndindex(formula.shape)]
        if repeated := set(entries) & set(self.expectation_names):
            raise InvalidJob.at(pointer, f"Two expectations would be called '{min(repeated)}'. Rename one.")
        self.expectation_names += entries
        return formula

    def _first_asked(self, *fields: str) -> str:
        """Return a pointer to the first of these fields that the job has, or an empty string."""
        return next((f"/{field}" for field in fields if getattr(self._job, field)), "")


def derivative_count(job: Job) -> int:
    return sum(np.size(job.parameters[name]) for name in job.derivatives)


def _derivative_names(job: Job) -> list[str]:
    shapes = {name: np.shape(job.parameters[name]) for name in job.derivatives}
    if (count := derivative_count(job)) > MOST_DERIVATIVES:
        message = f"These have {count:,} entries, and the limit is {MOST_DERIVATIVES}. Split the job."
        raise InvalidJob.at("/derivatives", message)
    return [f"{name}{list(index) or ''}" for name, shape in shapes.items() for index in np.ndindex(shape)]


def _as_real(rows: Array) -> Floats:
    """Return real rows as they are, and each complex row as two: its real part, then its imaginary part."""
    if not np.iscomplexobj(rows):
        return rows
    return np.stack([rows.real, rows.imag], axis=1).reshape(-1, rows.shape[1])


def _from_logarithms(raw: Array) -> tuple[Floats, Floats]:
    """Return exp(raw) as real rows, and the logarithms of the factors on them."""
    if not np.iscomplexobj(raw):
        return np.ones_like(raw), raw
    phases = np.exp(1j * np.where(raw.real == -np.inf, 0.0, raw.imag))
    return _as_real(phases), np.repeat(raw.real, 2, axis=0)
