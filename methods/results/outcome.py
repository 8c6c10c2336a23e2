"""What one replicate found, and the checks on all the replicates together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from integray.api_schemas.job import Job
from integray.api_schemas.results import ResultWarning
from integray.methods.diagnostics import audit
from integray.methods.diagnostics.controls import audit_controls
from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import TERMS, Bias, Estimate, average
from integray.methods.estimation.reservoir import Weighted
from integray.methods.estimation.tallies import merge_all
from integray.methods.problem.cuts import Cuts
from integray.methods.problem.histograms import BinSizes
from integray.methods.results.posterior import PosteriorOutcome

_ROUNDING_ERROR = 1e-7  # relative; a peak as narrow as 1e-9 amplifies the rounding of its argument this far
_FIGURE = re.compile(r"(?<![\w\[])-?\d[\d,.]*(e[-+]?\d+)?")


@dataclass(frozen=True)
class Outcome:
    estimate: Estimate
    """Of the outputs, then the numerators of the expectations."""
    report: Report
    points: int
    """Evaluations in the stages that count."""
    expectations: list[str] = field(default_factory=list)
    """Their names."""
    agreement: Report = field(default_factory=Report)
    """Of the stages that count."""
    magnitudes: Magnitudes | None = None
    controls: Estimate | None = None
    chances: tuple[Cuts, Estimate] | None = None
    bins: tuple[Estimate, BinSizes] | None = None
    values: Weighted | None = None
    """Of the first output, within the windows of the cuts."""
    samples: Weighted | None = None
    posterior: PosteriorOutcome | None = None
    reliability: str | None = None
    """The design points, as the JSON of a `Reliability`. Only the first replicate looks for them."""

    def for_checks(self) -> "Outcome":
        """Return only what `audit_outcomes` reads."""
        report = Report({}, self.report.warnings, is_interpolated=self.report.is_interpolated)
        return Outcome(self.estimate, report, self.points, [], self.agreement, self.magnitudes, self.controls)


def audit_outcomes(job: Job, outcomes: Sequence[Outcome]) -> Report:
    """Return the method's diagnostics from the first replicate, its warnings from any, and the general checks.

    Those checks are of the pooled points, so that many replicates do not multiply false alarms.
    """
    reports = [outcomes[0].report, Report(warnings=_later_warnings(outcomes))]
    if magnitudes := merge_all([outcome.magnitudes for outcome in outcomes]):
        reports.append(audit.audit_values(magnitudes, job.is_event, all(map(_is_interpolated, outcomes))))
    reports.append(_worst_agreement(outcomes))
    reports.append(audit.audit_agreement([outcome.estimate for outcome in outcomes], "replicates"))
    if sampled := [outcome.controls for outcome in outcomes if outcome.controls]:
        reports.append(audit_controls(average(sampled), job.controls, sum(outcome.points for outcome in outcomes)))
    return joined(reports)


def _is_interpolated(outcome: Outcome) -> bool:
    """Return whether an approximation with a known integral matched every row to seven digits.

    The largest values are then in that integral, however few the points that meet them.
    """
    estimate = outcome.estimate
    unexplained = estimate.bias - estimate.terms[:, TERMS.index(Bias.ROUNDING)]  # which has checks of its own
    sizes = abs(estimate.mean)
    if (seen := outcome.magnitudes) and len(seen.absolute) == len(sizes):  # a row may cancel to 0
        sizes = np.maximum(
            sizes, seen.absolute / seen.count * np.exp2(np.minimum(seen.exponent - estimate.exponent, 60))
        )
    is_sharp = np.all(np.sqrt(estimate.noise) + unexplained <= _ROUNDING_ERROR * sizes)
    return bool(is_sharp and outcome.report.is_interpolated)


def _later_warnings(outcomes: Sequence[Outcome]) -> list[ResultWarning]:
    """Return the warnings of later replicates, apart from those that repeat an earlier one with other figures."""
    said = {_FIGURE.sub("", warning.message) for warning in outcomes[0].report.warnings}
    warnings = []
    for outcome in outcomes[1:]:
        for warning in outcome.report.warnings:
            wording = _FIGURE.sub("", warning.message)
            if wording not in said:
                said.add(wording)
                warnings.append(warning)
    return warnings


def _worst_agreement(outcomes: Sequence[Outcome]) -> Report:
    """Return the check on the replicate whose stages agree least, with Bonferroni's correction for their number."""
    worst = min((outcome.agreement for outcome in outcomes), key=_chance_of_agreement)
    if _chance_of_agreement(worst) * len(outcomes) < audit.DISAGREEMENT:
        return worst
    return Report(worst.diagnostics)


def _chance_of_agreement(agreement: Report) -> float:
    return agreement.diagnostics.get("q_of_stages", 1.0)
