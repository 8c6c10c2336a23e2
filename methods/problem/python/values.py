"""A Python function in place of a bound's or an expectation's formula."""

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.domain import Domain
from integray.methods.formula.names import Callout
from integray.methods.numerics.arrays import Array
from integray.methods.problem.python.calling import Passed, calls_of
from integray.methods.problem.python.failures import evaluate_or_fail
from integray.methods.problem.python.trial import choose, trial_points


class PythonValue:
    """A function of the variables of `domain`, which a formula's program can call as one of its steps.

    Building one tries the function, to learn how it takes points and how many numbers it returns.
    `subject` names it in messages, and `output` picks one of those numbers.
    """

    def __init__(self, passed: Passed, domain: Domain, subject: str, output: int | None = None) -> None:
        self._subject = subject
        self._output = output
        self._variables = tuple(domain.variables)
        points = trial_points(domain)
        with np.errstate(all="ignore"):
            self.choice = choose(calls_of(passed, domain), points, vectorized=True)
            rows = evaluate_or_fail(self.choice, points, points[self._variables[0]].shape[-1], subject).rows
        if np.iscomplexobj(rows):
            raise JobFailed("integrand_error", f"{subject} returned complex numbers. Return real ones.")
        self.outputs = len(rows)

    def __call__(self, *values: Array) -> Array:
        count = max(value.shape[-1] for value in values)
        spread = [np.broadcast_to(value, (*value.shape[:-1], count)) for value in values]
        variables = dict(zip(self._variables, spread, strict=True))
        rows = evaluate_or_fail(self.choice, variables, count, self._subject).rows
        if np.iscomplexobj(rows):  # as from a negative number to the power 0.5
            rows = np.where(rows.imag == 0, rows.real, np.nan)
        rows = np.broadcast_to(rows, (self.outputs, count)).copy()
        if self._output is not None:
            return rows[self._output]
        return rows[0] if self.outputs == 1 else rows

    def callout(self) -> Callout:
        """Return the function as something that a formula can name."""
        is_number = self._output is not None or self.outputs == 1
        return Callout(self, self._variables, () if is_number else (self.outputs,))
