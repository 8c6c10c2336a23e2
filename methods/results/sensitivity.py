"""From the replicates' variances to each coordinate's Sobol' indices."""

from collections.abc import Sequence

from integray.api_schemas.job import Job
from integray.api_schemas.results import Sensitivity
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.intervals import quantile
from integray.methods.estimation.sensitivity import Variances, indices
from integray.methods.results.figures import UNKNOWN, share_of_one


def describe_sensitivity(job: Job, replicates: Sequence[Variances]) -> tuple[list[Sensitivity], Report]:
    names = replicates[0].names
    figures = [UNKNOWN] * (2 * len(names))
    if found := indices(replicates):
        factor = quantile(job.confidence, found.degrees_of_freedom)
        figures = [
            share_of_one(index, error, factor) for index, error in zip(found.mean, found.variances**0.5, strict=True)
        ]
    entries = [
        Sensitivity(name=name, first_order=first, total=total)
        for name, first, total in zip(names, figures, figures[len(names) :], strict=False)
    ]
    message = "The value did not vary, so there is no variance to split. Check the job, or raise evaluations."
    return entries, Report().warn_if(not found, "no_signal", message)
