"""Keeps one Ray driver alive as a child process, and leaves nothing of it behind."""

import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection

from integray.workers.messages import Command, DriverEnded, DriverSettings, Event, Heartbeat

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 8.0
_START_SECONDS, _SILENCE_SECONDS = 600.0, 90.0  # after these, a driver that has said nothing is taken to be hung
_SECRETS = ("INTEGRAY_TOKEN", "INTEGRAY_USERS", "INTEGRAY_DATABASE_URL", "PGPASSWORD")
# Its input closes when the service is done with the driver or dies, even by SIGKILL. Stragglers may still write logs.
# A worker leads a group of its own, and one that is still starting would outlive Ray and make the folder again.
# The workers' own janitors must live on, to end users' programs.
JANITOR = """
trap "" INT TERM HUP
read -r _
kill -s KILL -- "-$1"
for own in $(grep -lzxF "INTEGRAY_SCRATCH=$2" /proc/[0-9]*/environ | cut -d/ -f3); do
    grep -qF default_worker.py "/proc/$own/cmdline" && kill -s KILL "$own"
done
rm -rf -- "$2" || { sleep 1; rm -rf -- "$2"; }
"""
_log = logging.getLogger(__name__)


class _Driver:
    """One life of the driver. It leads a process group that holds only it and its Ray."""

    def __init__(self, settings: DriverSettings) -> None:
        # Socket paths hold 107 bytes and Ray adds about 70, so this cannot sit in the data directory.
        scratch = tempfile.mkdtemp(prefix="ig", dir=None if len(tempfile.gettempdir()) < 20 else "/tmp")
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "integray.workers.driver", str(theirs.fileno()), scratch],
                env={name: value for name, value in os.environ.items() if name not in _SECRETS},
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=2,
                # Not a session: Linux would give that an equal share of the cores, however nice its workers are.
                process_group=0,
            )
        self._janitor = subprocess.Popen(
            ["/bin/sh", "-c", JANITOR, "janitor", str(self._process.pid), scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._connection, self._sending = Connection(ours.detach()), threading.Lock()
        self.send(settings)

    def send(self, message: Command | DriverSettings) -> None:
        with self._sending, contextlib.suppress(OSError):
            self._connection.send(message)

    def events(self) -> Iterator[Event]:
        patience = _START_SECONDS
        with contextlib.suppress(EOFError, OSError):
            while self._connection.poll(patience):
                event = self._connection.recv()
                if isinstance(event, Heartbeat):
                    patience = _SILENCE_SECONDS
                yield event

    def kill(self) -> None:
        if self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def bury(self) -> int:
        self.kill()
        self._janitor.communicate()  # before the driver is reaped, while its id can be no one else's
        with self._sending:
            self._connection.close()
        return self._process.wait()


class Supervisor:
    """The first driver is launched at once, so that Ray starts while the service is still importing."""

    def __init__(self, settings: DriverSettings) -> None:
        self._settings, self._stopping = settings, threading.Event()
        self._driver = _Driver(settings)
        self._thread: threading.Thread | None = None

    def listen(self, on_event: Callable[[Event], None]) -> None:
        self._thread = threading.Thread(target=self._supervise, args=(on_event,), name="supervisor", daemon=True)
        self._thread.start()

    def send(self, command: Command) -> None:
        """A command to a dead driver is dropped; DriverEnded follows."""
        self._driver.send(command)

    def close(self) -> None:
        self._stopping.set()
        if self._thread is None:
            self._driver.bury()
        while self._thread and self._thread.is_alive():
            self._driver.kill()
            self._thread.join(0.1)

    def _supervise(self, on_event: Callable[[Event], None]) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                for event in self._driver.events():
                    if isinstance(event, Heartbeat):
                        pause = _FIRST_PAUSE_SECONDS
                    on_event(event)
            except Exception:
                _log.exception("the Ray driver could not be understood")
            if not self._stopping.is_set():
                on_event(DriverEnded())
            exit_code = self._driver.bury()
            if self._stopping.wait(pause):
                return
            _log.warning("restarting the Ray driver", extra={"exit_code": exit_code})
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            try:
                self._driver = _Driver(self._settings)
            except OSError:
                _log.exception("the Ray driver could not be launched")
