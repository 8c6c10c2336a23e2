"""The workers that hold a GPU each.

They are Ray's actors. A process keeps its compiled kernels, and is bound for life to the first GPU that it uses,
whereas Ray may give the process of a plain task another GPU the next time.
"""

import time
from typing import Any

import ray

from integray.workers.ray_tasks import GpuWorker

_IDLE_SECONDS = 60.0  # after which a GPU goes back to Ray, for other programs or for the autoscaler


class Gpus:
    """Only an actor that has started is given a task, so none waits for a GPU that another program holds."""

    backlog, nodes, has_spares = 0, (), False

    def __init__(self) -> None:
        self._starting: dict[Any, Any] = {}
        self._idle: dict[Any, float] = {}
        self._busy: dict[Any, Any] = {}
        self._wanted_at = 0.0

    @property
    def workers(self) -> int:
        return len(self._idle) + len(self._busy)

    def tend(self, most: int, has_work: bool) -> None:
        """Ask Ray for up to `most` GPUs while work waits, and give back those that are idle."""
        now = time.monotonic()
        for ready in ray.wait(list(self._starting), num_returns=len(self._starting), timeout=0)[0]:
            self._idle[self._starting.pop(ready)] = now  # one that failed to start fails its task, which says why
        if has_work and not self._idle:
            self._wanted_at = now
            for _ in range(most - self.workers - len(self._starting)):
                actor: Any = GpuWorker.remote()  # type: ignore[attr-defined]
                self._starting[actor.__ray_ready__.remote()] = actor
        self._dismiss(idle_since=now - _IDLE_SECONDS)

    def submit(self, arguments: list[Any], *_: object) -> Any:
        actor, _since = self._idle.popitem()
        self._busy[reference := actor.perform.remote(*arguments)] = actor
        return reference

    def cancel(self, reference: Any) -> None:
        ray.kill(self._busy[reference])

    def release(self, reference: Any, is_lost: bool = False) -> None:
        actor = self._busy.pop(reference)
        if is_lost:  # the idle ones may have died with it, and each would cost the task a try
            self._dismiss(idle_since=time.monotonic())
        else:
            self._idle[actor] = time.monotonic()

    def close(self) -> None:
        self._dismiss(idle_since=time.monotonic())
        for reference in self._busy:
            self.cancel(reference)

    def _dismiss(self, idle_since: float) -> None:
        for actor in [actor for actor, since in self._idle.items() if since <= idle_since]:
            del self._idle[actor]
            ray.kill(actor)
        while self._starting and self._wanted_at <= idle_since:
            ray.kill(self._starting.popitem()[1])
