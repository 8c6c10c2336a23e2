"""What a job may ask for beside its integral, whatever its method: samples, a posterior, the output's distribution."""

from dataclasses import dataclass, replace

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import Job
from integray.methods.domain import Placement
from integray.methods.domain.argument import select
from integray.methods.estimation.posterior import GROUPS, PosteriorGrid, PosteriorSums
from integray.methods.estimation.reservoir import Reservoir
from integray.methods.formula.events import EventTree
from integray.methods.numerics.arrays import Floats, on_host
from integray.methods.numerics.scaled import Values
from integray.methods.problem.cuts import Cuts
from integray.methods.problem.ledger import Ledger
from integray.methods.problem.source import Sets

MOST_SAMPLED_NUMBERS = 2_000_000
_FEWEST_SAMPLES_A_REPLICATE = 100
_MOST_OFFERED_FAILURES = 2**14  # of one block


@dataclass(frozen=True)
class Extras:
    """What to do with the points of one batch, apart from estimating."""

    rng: np.random.Generator
    """A stream of its own, so that asking for samples changes no bit of the result."""
    samples: int = 0
    values: int = 0
    """How many of the output's values to keep: to place the cuts by, and after that to know the atoms between them."""
    cuts: Cuts | None = None
    pilot_points: int = 0
    """How many points to keep, for placing the posterior's grid."""
    grid: PosteriorGrid | None = None
    failures: int = 0
    """How many points in the event to keep, for finding its design points."""
    stride: int = 1
    """Only one point in so many is offered as such, since a large stage has far more than are kept."""

    @property
    def reads_every_point(self) -> bool:
        return bool(self.samples or self.values or self.pilot_points or self.cuts or self.grid)

    def with_points(
        self, ledger: Ledger, placement: Placement, output: Floats, values: Values, log_density_ratio: Floats | float
    ) -> Ledger:
        """Return the ledger with the points that are to be kept.

        `output` is the integrand's own first value, and `log_density_ratio` weights the points to the distribution
        of the job's variables.
        """
        if self.samples or self.pilot_points:
            parts = list(placement.values.items())
            signs = np.copysign(1.0, values.rows[0])
        if self.samples:
            kept = Reservoir.of([*parts, ("value", output)], values.logs(), signs, self.samples, self.rng)
            ledger = replace(ledger, samples=kept)
        if self.pilot_points:
            kept = Reservoir.of(parts, values.logs(), signs, self.pilot_points, self._own_stream())
            ledger = replace(ledger, pilot_points=kept)
        if self.values and self.cuts:
            log_sizes = np.broadcast_to(log_density_ratio, output.shape)
            if self.cuts.windows.size:
                log_sizes = log_sizes + self.cuts.log_interest(output)
            kept = Reservoir.of([("value", output)], log_sizes, np.ones(output.shape), self.values, self._own_stream())
            ledger = replace(ledger, values=kept)
        return ledger

    def with_failures(self, ledger: Ledger, placement: Placement, values: Values, event: EventTree | None) -> Ledger:
        """Return the ledger with some of the points in the event."""
        if not (self.failures and event and values.margins is not None):
            return ledger
        rng = self._own_stream()
        first = int(rng.integers(self.stride))
        failed = np.flatnonzero(values.rows[0, first :: self.stride] > 0)
        thinning = len(failed) // _MOST_OFFERED_FAILURES | 1
        offered = first + self.stride * on_host(failed[int(rng.integers(thinning)) :: thinning])
        chosen = values.take(offered)
        assert chosen.margins is not None
        parts = [*select(placement.values, offered).items(), ("margin", event.score(chosen.margins))]
        kept = Reservoir.of(parts, chosen.logs() + np.log(thinning), np.ones(len(offered)), self.failures, rng)
        return replace(ledger, failures=replace(kept, offered=placement.count))

    def with_posterior(self, ledger: Ledger, placement: Placement, values: Values, sets: Sets | None) -> Ledger:
        """Return the ledger with the posterior's sums. Points that are in no set are put in groups at random."""
        if self.grid is None:
            return ledger
        if sets is None:
            groups = self._own_stream().integers(GROUPS, size=placement.count)
        else:
            groups = np.repeat(sets[0] % GROUPS, sets[1])
        coordinates = np.vstack(list(placement.values.values()))
        return replace(ledger, posterior=PosteriorSums.of(self.grid, coordinates, values, groups))

    def with_chances(self, values: Values, output: Floats, log_density_ratio: Floats | float, controls: int) -> Values:
        """Return the values with a row for each of the cuts, before the controls."""
        if self.cuts is None:
            return values
        chances = Values.of(self.cuts.rows(output), log_density_ratio)
        at = len(values.rows) - controls
        rows = np.concatenate([values.rows[:at], chances.rows, values.rows[at:]])
        return Values(rows, np.insert(values.exponent, at, chances.exponent))

    def _own_stream(self) -> np.random.Generator:
        """Return a new stream, so that asking for a posterior does not change which samples are kept."""
        return self.rng.spawn(1)[0]


def samples_of_replicate(job: Job, index: int) -> int:
    """Return how many samples a replicate keeps. Many would get too few each, so the first of them share them all."""
    sharing = min(job.replicates, max(job.samples // _FEWEST_SAMPLES_A_REPLICATE, 1))
    if index >= sharing:
        return 0
    each, left_over = divmod(job.samples, sharing)
    return each + (index < left_over)


def check_sample_count(job: Job, dimension: int) -> None:
    if job.samples * dimension > MOST_SAMPLED_NUMBERS:
        most = MOST_SAMPLED_NUMBERS // dimension
        raise InvalidJob.at(
            "/samples", f"At most {most:,} samples of {dimension:,} coordinates can be kept. Ask for fewer."
        )
