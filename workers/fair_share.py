"""Whose task goes next.

Owners get equal numbers of workers, or equal time if there are too few. Half of an owner's share goes to their oldest
lane, so that work ends in order. The other lanes share the rest equally, but the first second of a new one goes ahead,
so that a small job is answered at once. Within a lane, a job gets the workers that those before it cannot use.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from integray.workers.active_job import ActiveJob

_HEAD_START_SECONDS = 1.0


@dataclass(eq=False)
class _Lane:
    level: float
    """What the least served had had when it came. A newcomer is not owed all that the others have had."""
    seconds: float = 0.0
    jobs: list[ActiveJob] = field(default_factory=list)

    @property
    def served(self) -> float:
        return self.level + self.seconds


@dataclass(eq=False)
class _Owner:
    served: float
    lead: float = 0.0
    """The seconds of the oldest lane, less those of the others."""
    lanes: dict[str, _Lane] = field(default_factory=dict)

    def choose(self, ready: set[ActiveJob]) -> ActiveJob:
        oldest, *others = self.lanes.values()
        waiting = [lane for lane in others if not ready.isdisjoint(lane.jobs)]
        has_had_its_half = (_tasks_out([oldest]), self.lead) > (_tasks_out(others), 0.0)
        lane = oldest
        if waiting and (has_had_its_half or ready.isdisjoint(oldest.jobs)):
            new = [lane for lane in waiting if lane.seconds < _HEAD_START_SECONDS]
            lane = new[-1] if new else min(waiting, key=lambda lane: (_tasks_out([lane]), lane.served))
        return next(job for job in lane.jobs if job in ready)


def _tasks_out(lanes: Iterable[_Lane]) -> int:
    return sum(job.tasks_out for lane in lanes for job in lane.jobs)


class FairShare:
    def __init__(self) -> None:
        self._owners: dict[str | None, _Owner] = {}

    def join(self, job: ActiveJob) -> None:
        level = min((owner.served for owner in self._owners.values()), default=0.0)
        owner = self._owners.setdefault(job.owner, _Owner(level))
        if job.lane not in owner.lanes:
            others = list(owner.lanes.values())[1:]
            owner.lead = max(owner.lead, 0.0) if others else 0.0
            owner.lanes[job.lane] = _Lane(min((lane.served for lane in others), default=0.0))
        owner.lanes[job.lane].jobs.append(job)

    def leave(self, job: ActiveJob) -> None:
        owner = self._owners[job.owner]
        owner.lanes[job.lane].jobs.remove(job)
        if not owner.lanes[job.lane].jobs:
            del owner.lanes[job.lane]
            owner.lead = min(owner.lead, _HEAD_START_SECONDS)
        if not owner.lanes:
            del self._owners[job.owner]

    def charge(self, job: ActiveJob, seconds: float) -> None:
        owner = self._owners[job.owner]
        owner.served += seconds
        owner.lanes[job.lane].seconds += seconds
        owner.lead += seconds if job.lane == next(iter(owner.lanes)) else -seconds

    def lane_of(self, job: ActiveJob) -> list[ActiveJob]:
        return self._owners[job.owner].lanes[job.lane].jobs

    def rivals(self, job: ActiveJob) -> int:
        """Return into about how many parts the workers are split, of which the job's lane has one."""
        return len(self._owners) * min(len(self._owners[job.owner].lanes), 2)

    def choose(self, candidates: Iterable[ActiveJob]) -> ActiveJob | None:
        ready = set(candidates)
        names = {job.owner for job in ready}
        owners = [owner for name, owner in self._owners.items() if name in names]
        if not owners:
            return None
        return min(owners, key=lambda owner: (_tasks_out(owner.lanes.values()), owner.served)).choose(ready)
