"""From the estimates of the bins' rows to the job's histograms."""

import itertools
from collections.abc import Sequence

import numpy as np

from integray.api_schemas.job import Job
from integray.api_schemas.results import Bin
from integray.methods.diagnostics.floors import ROUNDING, at_least
from integray.methods.estimation.estimate import Bias, Estimate, Floor, average
from integray.methods.estimation.intervals import quantile
from integray.methods.estimation.tallies import merge_all
from integray.methods.problem.histograms import BinSizes
from integray.methods.results.figures import outputs_of


def describe_histograms(job: Job, replicates: Sequence[tuple[Estimate, BinSizes]]) -> dict[str, list[Bin]]:
    estimates, sizes = zip(*replicates, strict=True)
    bins = _with_floors(average(estimates), merge_all(sizes))
    figures = iter(outputs_of(bins, quantile(job.confidence, bins.degrees_of_freedom)))
    return {
        name: [Bin(low=low, high=high, **dict(next(figures))) for low, high in itertools.pairwise(request.all_edges)]
        for name, request in job.histograms.items()
    }


def _with_floors(bins: Estimate, sizes: BinSizes) -> Estimate:
    """A bin's edges are steps, so it has the floor of two more of its points. An empty one goes by the whole's."""
    is_empty = sizes.absolute == 0
    worth = np.where(is_empty, 0.0, sizes.squares / np.where(is_empty, 1.0, sizes.absolute)) / sizes.count
    worth, exponent = (np.where(is_empty, each[0], each)[1:] for each in (worth, sizes.exponent))
    bins = bins.at(np.maximum(bins.exponent, exponent))
    floors = np.sqrt(2) * worth * np.exp2(exponent - bins.exponent)
    return at_least(bins, floors, Floor.STEPS).allowing(ROUNDING * bins.mean, Bias.ROUNDING)
