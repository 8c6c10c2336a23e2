"""What a running job is doing, and how long it may still take."""

import collections

from integray.api_schemas.job import Job
from integray.api_schemas.results import Phase
from integray.workers.progress import ReplicateProgress

_WINDOW_SECONDS = 20.0
_SHORTEST_SPAN_SECONDS = 0.5
_MARK_SECONDS = 0.1


def phase_of(progress: ReplicateProgress | None) -> Phase | None:
    """Return the phase of a replicate, or None before its first stage is known."""
    if progress is None or progress.stage is None:
        return None
    if not progress.round.counts:
        return "pilot"
    if progress.stage.weight:
        return "counting"
    return "training"


def has_counted(progress: ReplicateProgress | None) -> bool:
    """Return whether a replicate has finished a stage that goes into the result."""
    if progress is None:
        return False
    return progress.stage is None or (progress.round.counts and any(row.weight for row in progress.round_rows))


class Countdown:
    """Forecasts the time left from the share of the work that was done in the last seconds."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._marks: collections.deque[tuple[float, float, float]] = collections.deque()
        self._phase: Phase | None = None

    def seconds_left(self, now: float, fraction: float, phase: Phase | None, clock: float) -> float | None:
        """Note how far the job is, and return the forecast. A pilot has none, as it has yet to size the run."""
        # Training is slower than counting. With several replicates the two alternate, and the window averages them.
        if self._job.replicates == 1 and (phase != self._phase or phase == "pilot"):
            self._marks.clear()
        self._phase = phase
        if not self._marks or now - self._marks[-1][0] >= _MARK_SECONDS:
            self._marks.append((now, fraction, clock))
        while len(self._marks) > 2 and now - self._marks[1][0] > _WINDOW_SECONDS:
            self._marks.popleft()
        then, done_then, clock_then = self._marks[0]
        if now - then < _SHORTEST_SPAN_SECONDS or fraction <= done_then:
            return None
        windows = (1 - fraction) / (fraction - done_then)
        if self._job.max_seconds and clock > clock_then:  # the job's own clock stands while it has no worker
            windows = min(windows, (self._job.max_seconds - clock) / (clock - clock_then))
        return max(windows * (now - then), 0.0)
