"""Settings of the whole process that the mathematics needs for a while, and gives back as it found them."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager


class SharedSetting:
    """The first thread to enter makes the setting, and the last to leave undoes it.

    If each did both, one that came second and left last would restore the first one's setting for good.
    """

    def __init__(self, setting: Callable[[], AbstractContextManager[object]]) -> None:
        self._setting = setting
        self._lock = threading.Lock()
        self._users = 0
        self._undoing = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undoing.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undoing.close()


@contextlib.contextmanager
def _ignoring_own_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(integray|numpy|scipy)\.|<unknown>")  # the last is a parsed text
        yield


QUIETLY = SharedSetting(_ignoring_own_warnings)
"""Hides what SciPy and the parser warn of, but not the warnings of the caller's other threads."""
