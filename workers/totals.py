"""The running figures of a job's replicates together."""

from collections.abc import Collection
from dataclasses import dataclass, field

from integray.methods.estimation.estimate import Estimate, combine
from integray.methods.estimation.tallies import merge_all
from integray.methods.problem.ledger import Counts
from integray.workers.countdown import has_counted
from integray.workers.replicate_queue import ReplicateQueue


@dataclass(frozen=True)
class Totals:
    counts: Counts = field(default_factory=Counts)
    replicates_done: float = 0.0
    is_counted: bool = False
    estimate: Estimate | None = None
    """The mean of the replicates that have an estimate."""
    estimates: int = 0

    def plus(self, queues: Collection[ReplicateQueue], budget: int) -> "Totals":
        new = [estimate for queue in queues if (estimate := queue.running_estimate())]
        count = self.estimates + len(new)
        estimate = self.estimate
        if new:
            estimate = combine([estimate or new[0], *new], [self.estimates / count, *[1 / count] * len(new)])
        return Totals(
            merge_all([self.counts, *(queue.counts() for queue in queues)]),
            self.replicates_done + sum(queue.fraction(budget) for queue in queues),
            self.is_counted or any(has_counted(queue.progress) for queue in queues),
            estimate,
            count,
        )
