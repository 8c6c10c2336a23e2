"""The rows of a job's histograms: the first output where a formula's value falls in a bin, and 0 elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.api_schemas.job import Job
from integray.methods.domain import Domain, Placement
from integray.methods.estimation.tallies import Sums
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.scaled import Values
from integray.methods.problem import nonfinite
from integray.methods.problem.rows import compile_number

# Those that average every row over the same weighted points.
METHODS = (
    "auto", "plain", "sobol", "lattice", "antithetic", "stratified", "latin_hypercube", "orthogonal_array",
    "importance", "vegas", "split_vegas", "miser", "divonne", "beta_mixture", "laplace", "cross_entropy", "transport",
)  # fmt: skip


@dataclass(frozen=True)
class BinSizes(Sums):
    """Σ|v| and Σv² of the first output and then of each bin, which say what one of their points is worth."""

    count: int
    absolute: Floats
    squares: Floats
    exponent: Floats

    DEGREES: ClassVar = {"absolute": 1, "squares": 2}


class Histograms:
    def __init__(self, job: Job, domain: Domain) -> None:
        if job.histograms and job.method.name not in METHODS:
            message = f"{job.method.name} cannot split its integral into bins. Use one of {', '.join(METHODS)}."
            raise InvalidJob.at("/histograms", message)
        self._job = job
        self._formulas = {
            name: compile_number(request.of, domain.names, pointer_to("histograms", name, "of"))
            for name, request in job.histograms.items()
        }
        self._edges = [np.array(request.all_edges) for request in job.histograms.values()]
        self.row_count = sum(len(edges) - 1 for edges in self._edges)
        self.widest = max([self.row_count, *(formula.program.widest for formula in self._formulas.values())])

    def added_to(
        self, values: Values, placement: Placement, probe: bool, first_fault: Callable[[Placement, Bools], int | None]
    ) -> Values:
        """Return the values with these rows before the controls."""
        assert values.factors
        rows, log_factor = values.factors[0], np.broadcast_to(values.factors[1], values.rows.shape)
        has_mass = (rows[0] != 0) & (log_factor[0] > -np.inf)
        bins = []
        for name, edges in zip(self._formulas, self._edges, strict=True):
            quantity = self.quantity(name, placement)
            if not probe and (point := first_fault(placement, np.isnan(quantity) & has_mass)) is not None:
                raise nonfinite.failure(f"The histogram '{name}'", np.nan, placement.values, point)
            own = np.searchsorted(edges, quantity, "right") - 1 - (quantity == edges[-1])
            bins.append(own == np.arange(len(edges) - 1)[:, None])
        at = np.full(self.row_count, len(rows) - len(self._job.controls))
        added = rows[0] * np.vstack(bins)
        return Values.of(
            np.insert(rows, at, added, axis=0), np.insert(log_factor, at, log_factor[0], axis=0), values.margins
        )

    def sizes(self, values: Values) -> BinSizes:
        end = len(values.rows) - len(self._job.controls)
        rows = np.r_[0, end - self.row_count : end]
        sizes = abs(values.rows[rows])
        return BinSizes(values.count, sizes.sum(axis=1), np.einsum("in,in->i", sizes, sizes), values.exponent[rows])

    @np.errstate(all="ignore")
    def quantity(self, name: str, placement: Placement) -> Floats:
        """Return the value that decides each point's bin. A NaN falls in none."""
        return self._formulas[name].rows(placement.values, placement.count)[0]
