"""Looking after a Ray worker of our own while it runs users' functions.

A task may last an hour, or never answer. So what it prints and pays for is posted to the driver as it goes, through
Ray's key-value store.
"""

import contextlib
import functools
import os
import pickle
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import psutil
from ray.experimental import internal_kv

from integray.methods.problem.python.programs import end_programs_with_process
from integray.workers.call_log import Entry
from integray.workers.replicate import Replicate
from integray.workers.user_code.printed import Capture, Printed

POSTING_SECONDS = 0.5
_ASKING_SECONDS = 2.0
_IDLE_SECONDS = 5.0
_MOST_GROWTH = 2**28
_NAMESPACE = b"integray"


@dataclass(frozen=True)
class Note:
    """What a task has printed since its last note, and all its calls."""

    printed: Printed
    calls: tuple[Entry, ...] = ()


def _mailbox() -> Any:
    return internal_kv.internal_kv_get_gcs_client()  # type: ignore[no-untyped-call]


def collect_notes(driver: str) -> list[tuple[str, Note]]:
    """Take the notes for a driver, oldest first, each with the key of its assignment."""
    notes = []
    with contextlib.suppress(Exception):  # they keep until Ray answers again
        for key in sorted(_mailbox().internal_kv_keys(driver.encode(), _NAMESPACE, _ASKING_SECONDS)):
            note = _mailbox().internal_kv_get(key, _NAMESPACE, _ASKING_SECONDS)
            _mailbox().internal_kv_del(key, False, _NAMESPACE, _ASKING_SECONDS)
            notes.append(pickle.loads(note))
    return notes


class Host:
    def __init__(self) -> None:
        end_programs_with_process(with_group=True)
        self._capture = Capture()
        self._lock = threading.Lock()
        self._address: tuple[str, str] | None = None
        self._replicate: Replicate | None = None
        self._posted_calls: tuple[Entry, ...] = ()
        self._since = time.monotonic()
        self._usual_bytes = psutil.Process().memory_info().rss
        self.printed = Printed()
        """By the latest task, after its last note."""
        threading.Thread(target=self._keep_watch, daemon=True).start()

    @contextlib.contextmanager
    def hosting(self, driver: str, assignment: str) -> Iterator[None]:
        with self._lock:
            self._capture.take()  # a program left running by another job may have printed
            self._address, self._since = (driver, assignment), time.monotonic()
        try:
            with self._capture.catching():
                yield
        finally:
            with self._lock:
                self.printed = self._capture.take()
                self._address, self._replicate, self._posted_calls = None, None, ()
                self._since = time.monotonic()

    def follow(self, replicate: Replicate) -> None:
        self._replicate = replicate

    def _keep_watch(self) -> None:
        while True:
            time.sleep(POSTING_SECONDS / 2)
            with self._lock, contextlib.suppress(Exception):  # a note is not worth the task
                seconds = time.monotonic() - self._since
                if self._address is None:
                    self._capture.take()
                    if seconds > _IDLE_SECONDS and self._has_grown():
                        os._exit(0)  # only an exit gives back what a function has leaked, and Ray starts another
                elif seconds > POSTING_SECONDS:
                    self._post(*self._address)

    def _has_grown(self) -> bool:
        return bool(psutil.Process().memory_info().rss > self._usual_bytes + _MOST_GROWTH)

    def _post(self, driver: str, assignment: str) -> None:
        note = Note(self._capture.take(), self._replicate.calls_so_far() if self._replicate else ())
        if note.printed.size or note.calls != self._posted_calls:
            key = f"{driver} {time.time_ns()} {os.getpid()}".encode()
            _mailbox().internal_kv_put(key, pickle.dumps((assignment, note)), True, _NAMESPACE, _ASKING_SECONDS)
            self._posted_calls = note.calls


host = functools.cache(Host)
