"""Ending the programs that a function has started, however many shells lie between.

A program whose parent has ended is no longer a descendant. It is known by a mark that it inherits in its environment.
"""

import contextlib
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from typing import IO

_PROCESS_MARK, _CALL_MARK = "INTEGRAY_STARTED_BY", "INTEGRAY_STARTED_IN"
_TICK_SECONDS = 0.01  # of the clock that dates processes
# It waits in the background, as no child of ours, for its input to close. That happens however this process ends.
_JANITOR = 'exec 3<&0; (read -r _ <&3; [ -z "$1" ] || kill -s KILL -- "-$1"; exec "$2" -P "$3" "$4") &'
_janitors: list[IO[bytes]] = []


@contextlib.contextmanager
def marked_call() -> Iterator[str]:
    """Mark the programs that are started within."""
    os.environ[_CALL_MARK] = mark = uuid.uuid4().hex
    try:
        yield mark
    finally:
        os.environ.pop(_CALL_MARK, None)


def end_programs_of_call(mark: str, seconds: float) -> None:
    """Kill what a call has started, which began so many seconds ago. A helper of earlier calls is left."""
    import psutil

    now = psutil.boot_time() + time.clock_gettime(time.CLOCK_BOOTTIME) if sys.platform == "linux" else time.time()
    for program in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if program.create_time() >= now - seconds - _TICK_SECONDS:
                program.kill()
    _end_marked(_CALL_MARK, mark)


def end_programs_with_process(with_group: bool = False) -> None:
    """See that nothing started from now on outlives this process, even if it is killed.

    `with_group` adds the process group, if this process leads it. That takes in copies made by `fork`.
    """
    if _janitors:
        return
    mark = uuid.uuid4().hex
    group = str(os.getpid()) if with_group and os.getpgrp() == os.getpid() else ""
    janitor = subprocess.Popen(
        ["/bin/sh", "-c", _JANITOR, "janitor", group, sys.executable, __file__, mark],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    janitor.wait()
    assert janitor.stdin
    _janitors.append(janitor.stdin)
    os.register_at_fork(after_in_child=janitor.stdin.close)
    os.environ[_PROCESS_MARK] = mark


def _end_marked(name: str, mark: str) -> None:
    import psutil

    for program in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if program.pid != os.getpid() and program.environ().get(name) == mark:
                program.kill()


if __name__ == "__main__":
    _end_marked(_PROCESS_MARK, sys.argv[1])
