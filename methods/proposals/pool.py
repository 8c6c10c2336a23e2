"""A bounded sample of a stage's points to fit to, however many the stage drew."""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.estimation.priority_sampling import highest, log_threshold
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import Points
from integray.methods.numerics.scaled import Values
from integray.methods.problem.source import Source
from integray.methods.proposals.draws import Draws

_MOST_ROWS = 32


@dataclass(frozen=True)
class Pool:
    """A priority sample by the first output's weighted value, and a plain share of all the points.

    The first keeps every point that matters to the integral. The second shows where the integrand is small.
    """

    kept: Draws
    log_tickets: Floats
    capacity: int
    log_plain_share: float

    @classmethod
    def of(
        cls,
        points: Points | Source,
        values: Values,
        log_weight: Floats,
        rng: np.random.Generator,
        capacity: int,
        drawn: int,
    ) -> "Pool":
        """Keep some of one block of a stage of `drawn` points. The values include exp(log_weight)."""
        log_tickets = -rng.standard_exponential(values.count)
        log_plain_share = min(float(np.log(capacity / 2 / drawn)), 0.0)
        columns = _survivors(values.logs(), log_tickets, capacity, log_plain_share)
        columns = columns[np.isfinite(log_weight[columns])]
        rows = np.arange(min(len(values.rows), _MOST_ROWS))
        kept = Draws.of(points.take(columns).scores(), values.take(columns), rows, log_weight[columns], drawn)
        return cls(kept, log_tickets[columns], capacity, log_plain_share)

    def merge(self, other: "Pool") -> "Pool":
        both = Draws.joined([self.kept, other.kept])
        log_tickets = np.append(self.log_tickets, other.log_tickets)
        columns = _survivors(both.logs[0] + both.log_volumes, log_tickets, self.capacity, self.log_plain_share)
        return replace(self, kept=both.take(columns), log_tickets=log_tickets[columns])

    def draws(self) -> Draws:
        log_sizes = self.kept.logs[0] + self.kept.log_volumes
        threshold = max(log_threshold(log_sizes - self.log_tickets, self.capacity), -1e300)
        return replace(self.kept, log_kept=np.clip(log_sizes - threshold, self.log_plain_share, 0.0))


def _survivors(log_sizes: Floats, log_tickets: Floats, capacity: int, log_plain_share: float) -> Ints:
    stays = log_tickets <= log_plain_share
    stays[highest(log_sizes - log_tickets, capacity)] = True
    return np.flatnonzero(stays)
