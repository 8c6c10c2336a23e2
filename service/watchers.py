"""Wakes the requests that are waiting on jobs."""

import asyncio
import contextlib
from collections.abc import Iterator


class Watchers:
    def __init__(self) -> None:
        self.closed = False
        """Whether the service is stopping, so that waiting requests should answer now."""
        self._loop = asyncio.get_running_loop()
        self._events: dict[str, set[asyncio.Event]] = {}
        self._of_all: dict[asyncio.Event, set[str]] = {}

    @contextlib.contextmanager
    def watch(self, *job_ids: str) -> Iterator[asyncio.Event]:
        """An event that is set at each change. Clear it before reading the job, so that no change is missed."""
        event = asyncio.Event()
        for job_id in job_ids:
            self._events.setdefault(job_id, set()).add(event)
        try:
            yield event
        finally:
            for job_id in set(job_ids):
                self._events[job_id].discard(event)
                if not self._events[job_id]:
                    del self._events[job_id]

    @contextlib.contextmanager
    def watch_all(self) -> Iterator[tuple[asyncio.Event, set[str]]]:
        """An event for the changes of every job, and a set that gathers their ids until the caller empties it."""
        event = asyncio.Event()
        self._of_all[event] = set()
        try:
            yield event, self._of_all[event]
        finally:
            del self._of_all[event]

    async def next_change(self, changed: asyncio.Event, deadline: float) -> bool:
        """Wait for the event and clear it. False if the loop's clock reaches `deadline`, or the service stops."""
        if self.closed or self._loop.time() >= deadline:
            return False
        try:
            async with asyncio.timeout_at(deadline):
                await changed.wait()
        except TimeoutError:
            return False
        changed.clear()
        return not self.closed

    def notify(self, job_id: str) -> None:
        """Safe from any thread."""
        self._loop.call_soon_threadsafe(self._wake, job_id)

    def close(self) -> None:
        self.closed = True
        for event in set(self._of_all).union(*self._events.values()):
            event.set()

    def _wake(self, job_id: str) -> None:
        for event in (*self._events.get(job_id, ()), *self._of_all):
            event.set()
        for changed in self._of_all.values():
            changed.add(job_id)
