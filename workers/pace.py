"""How long work takes, and so how to cut it into tasks. None of this can change a result."""

import math
from dataclasses import dataclass

from integray.methods.method import Stage

TASK_SECONDS = 0.15
_EASY_TASKS_A_SECOND = 64  # so many cost the driver and Ray little, and still free a worker soon for a new job
_MOST_TASKS_A_SECOND = 400  # what the driver can hand out with half of a core
_EASY_TASK_SECONDS = 1.0
_UNTIMED_BUNDLE = 4
_SLOW_EVALUATION_SECONDS = 1e-4


def task_seconds(workers: int) -> float:
    """Return how long a task should take. On a large cluster tasks grow, so that the driver keeps up."""
    easy = min(workers / _EASY_TASKS_A_SECOND, _EASY_TASK_SECONDS)
    return max(TASK_SECONDS, easy, workers / _MOST_TASKS_A_SECOND)


def slow_seconds(workers: int) -> float:
    """Return the time beyond which a task must be waiting on a slow or hung function."""
    return max(1.0, 3 * task_seconds(workers))


@dataclass(frozen=True)
class Pace:
    """The times that a worker measured. None stands for a time that is not known yet."""

    batch_seconds: float | None = None
    evaluation_seconds: float | None = None

    @classmethod
    def measured(cls, seconds: float, batches: int, evaluations: int) -> "Pace":
        return cls(seconds / batches, seconds / evaluations if evaluations else None)

    @property
    def may_be_slow(self) -> bool:
        return self.evaluation_seconds is None or self.evaluation_seconds > _SLOW_EVALUATION_SECONDS

    def carried_over(self, ended: Stage, following: Stage) -> "Pace":
        """Return the forecast for the next stage."""
        if (following.size, following.batch_size) == (ended.size, ended.batch_size):
            return self
        forecast = (self.evaluation_seconds or 0.0) * min(following.batch_size, following.size)
        if forecast < TASK_SECONDS / 2:  # a stage's unit may be many evaluations, so this could be far too low
            return Pace(None, self.evaluation_seconds)
        return Pace(forecast, self.evaluation_seconds)

    def bundle(self, batches: float, workers: int, seconds: float) -> int:
        """Return the batches for one task of about `seconds`, so that the workers end so many together."""
        if not self.batch_seconds:
            one_turn = math.ceil(batches / workers)
            return one_turn if self.evaluation_seconds and one_turn <= _UNTIMED_BUNDLE else 1
        turns = max(round(batches * self.batch_seconds / (workers * seconds)), 1)
        return math.ceil(batches / (workers * turns))
