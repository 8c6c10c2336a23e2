"""What a method or a check adds to the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from integray.api_schemas.results import ResultWarning, WarningCode
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.failures import Failures
from integray.methods.estimation.reservoir import Weighted
from integray.methods.estimation.sensitivity import Variances


@dataclass(frozen=True)
class Report:
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[ResultWarning] = field(default_factory=list)
    proposal: dict[str, Any] | None = None
    """What a method learned, as arrays and JSON values, for `warm_start`. It is stored: give its format a version."""
    failures: Failures | None = None
    """A sample of the event, from a method whose own weighted points are none."""
    samples: Weighted | None = None
    """The same, as the job's `samples`."""
    error_chance: Estimate | None = None
    """From such a method too: the probability of the points at which the model meets an error."""
    is_interpolated: bool = False
    """Whether an approximation with a known integral took the integrand's place, and only the rest was sampled."""
    is_conclusive: bool = False
    """Whether the method sized its counted stage for the job's tolerance, so that even a pilot's round may count."""
    variances: Variances | None = None
    """For the job's `sensitivity`."""

    @classmethod
    def warning(cls, code: WarningCode, message: str) -> "Report":
        """Return a report that holds this one warning."""
        return cls(warnings=[ResultWarning(code=code, message=message)])

    def warn_if(self, condition: object, code: WarningCode, message: str) -> "Report":
        """Return the report, with one more warning if the condition is true."""
        if not condition:
            return self
        return replace(self, warnings=[*self.warnings, ResultWarning(code=code, message=message)])


def joined(reports: Sequence[Report]) -> Report:
    """Return all the diagnostics, every distinct warning in the order of their codes, and the first of all else."""
    warnings = {(warning.code, warning.message): warning for report in reports for warning in report.warnings}
    return Report(
        {key: value for report in reports for key, value in report.diagnostics.items()},
        sorted(warnings.values(), key=lambda warning: warning.code),
        next((report.proposal for report in reports if report.proposal), None),
        next((report.failures for report in reports if report.failures), None),
        next((report.samples for report in reports if report.samples), None),
        next((report.error_chance for report in reports if report.error_chance), None),
        any(report.is_interpolated for report in reports),
        any(report.is_conclusive for report in reports),
        next((report.variances for report in reports if report.variances), None),
    )
