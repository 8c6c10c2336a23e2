"""The driver's one thread, which commands and finished tasks wake through its inbox."""

import contextlib
import functools
import queue
import sys
import time
from collections.abc import Callable
from typing import NoReturn

from integray.workers.cluster import Cluster
from integray.workers.dispatcher import Dispatcher
from integray.workers.gpus import Gpus
from integray.workers.messages import Command, DriverSettings, Event, Heartbeat, Start

_TICK_SECONDS = 0.1
_HEARTBEAT_SECONDS = 0.3


class EventLoop:
    def __init__(self, tell: Callable[[Event], None], settings: DriverSettings) -> None:
        self._tell, self._settings, self._inbox = tell, settings, queue.SimpleQueue[Callable[[], None]]()
        self._cluster, self._gpus = Cluster(settings), Gpus()
        self._on_cpus = Dispatcher(self._cluster, self._cluster, tell, self._inbox.put, settings)
        self._on_gpus = Dispatcher(self._cluster, self._gpus, tell, self._inbox.put, settings)
        self._beat_at = 0.0

    def deliver(self, command: Command) -> None:
        """Any thread may call this."""
        self._inbox.put(functools.partial(self._obey, command))

    def serve(self) -> NoReturn:
        """Raises ConnectionError when Ray or the service is gone."""
        while True:
            self._tick()
            tick_at = time.monotonic() + _TICK_SECONDS
            while (patience := tick_at - time.monotonic()) > 0:
                self._on_cpus.hand_out()
                self._on_gpus.hand_out()
                with contextlib.suppress(queue.Empty):
                    for call in [
                        self._inbox.get(timeout=patience),
                        *(self._inbox.get() for _ in range(self._inbox.qsize())),
                    ]:
                        call()

    def _obey(self, command: Command) -> None:
        self._on_cpus.drop(command.job_id)  # a start meant for the last driver may have reached this one
        self._on_gpus.drop(command.job_id)
        if isinstance(command, Start):
            (self._on_gpus if command.device == "gpu" else self._on_cpus).start(command)

    def _tick(self) -> None:
        cluster, on_cpus, on_gpus = self._cluster, self._on_cpus, self._on_gpus
        cluster.warm_ahead(on_cpus.is_busy, is_held=on_cpus.pending.hold_every_worker(cluster.workers))
        # One more than there are is the demand that an autoscaler sees.
        self._gpus.tend(min(cluster.gpus + 1, self._settings.gpus or sys.maxsize), on_gpus.has_work)
        on_cpus.tick()
        on_gpus.tick()
        if time.monotonic() >= self._beat_at:
            cluster.check()
            on_cpus.collect_notes(on_cpus.pending)
            workers = cluster.workers if cluster.answers else 0
            done, lost = (on_cpus.tasks.pop(end, 0) + on_gpus.tasks.pop(end, 0) for end in ("done", "lost"))
            busy = min(len(on_cpus.pending), workers)
            self._tell(Heartbeat(workers, busy, done, lost, cluster.gpus, len(on_gpus.pending)))
            self._beat_at = time.monotonic() + _HEARTBEAT_SECONDS
