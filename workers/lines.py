"""A direct connection between the driver and a worker, on which a task costs a fraction of a call through Ray.

The worker dials. Each side proves itself with a password that is good for one call and that came through Ray.
The two then take turns: a task one way, its answer the other.
"""

import contextlib
import functools
import hmac
import os
import secrets
import socket
from collections.abc import Callable
from typing import NamedTuple

from integray.workers.inbox import Inbox

_PASSWORD_BYTES = 16
_LENGTH_BYTES = 8
_READ_BYTES = 2**18
_MOST_STRANGERS = 256
_DIALLING_SECONDS = 1.0
_SILENCE_SECONDS = 30.0  # the driver closes an idle line long before this, so the network must have lost it


class Invitation(NamedTuple):
    address: tuple[str, int]
    password: bytes
    countersign: bytes


class _End:
    """Whole messages over a socket, which may or may not block. Its methods raise OSError if the line has broken."""

    def __init__(self, connected: socket.socket) -> None:
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = connected
        self.heard = bytearray()
        self.unsent = memoryview(b"")

    def read(self, most: int = _READ_BYTES) -> None:
        if not (more := self.socket.recv(most)):
            raise ConnectionResetError("The other end has hung up.")
        self.heard += more

    def whole_message(self) -> bytes | None:
        end = _LENGTH_BYTES + int.from_bytes(self.heard[:_LENGTH_BYTES], "little")
        if len(self.heard) < end:
            return None
        message = bytes(self.heard[_LENGTH_BYTES:end])
        del self.heard[:end]
        return message

    def say(self, message: bytes) -> None:
        self.unsent = memoryview(b"".join([self.unsent, len(message).to_bytes(_LENGTH_BYTES, "little"), message]))
        self.write()

    def write(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while self.unsent:
                self.unsent = self.unsent[self.socket.send(self.unsent) :]


class WorkerLine:
    """A worker's end. It blocks."""

    def __init__(self, invitation: Invitation) -> None:
        """Raises OSError if the driver cannot be reached."""
        self._end = _End(socket.create_connection(invitation.address, _DIALLING_SECONDS))
        self._end.socket.settimeout(_SILENCE_SECONDS)
        self._countersign: bytes | None = invitation.countersign
        self._end.socket.sendall(invitation.password)

    def answer(self, message: bytes) -> bool:
        """Return whether it could be sent."""
        try:
            self._end.say(message)
        except OSError:
            return False
        return True

    def next_task(self) -> bytes | None:
        """Return None once the line is closed."""
        try:
            self._check_countersign()
            while (message := self._end.whole_message()) is None:
                self._end.read()
        except OSError:
            return None
        return message

    def close(self) -> None:
        self._end.socket.close()

    def _check_countersign(self) -> None:
        if self._countersign is None:
            return
        while missing := _PASSWORD_BYTES - len(self._end.heard):
            self._end.read(missing)
        if not hmac.compare_digest(self._end.heard, self._countersign):
            raise PermissionError("That is not the driver.")
        self._end.heard.clear()
        self._countersign = None


class DriverLine:
    """The driver's end. It never blocks, so that a frozen node holds up nothing else."""

    def __init__(self, inbox: Inbox, end: _End, on_answer: Callable[[bytes], None]) -> None:
        self._inbox = inbox
        self._end = end
        self._on_answer = on_answer
        self.is_open = True
        inbox.watch(end.socket, self._read)

    def send(self, message: bytes) -> None:
        try:
            self._end.say(message)
        except OSError:
            self.close()
            return
        if self._end.unsent:
            self._inbox.watch(self._end.socket, self._write, writing=True)

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._inbox.forget(self._end.socket)
            self._end.socket.close()

    def _write(self) -> None:
        try:
            self._end.write()
        except OSError:
            self.close()
            return
        if not self._end.unsent:
            self._inbox.watch(self._end.socket, self._read)

    def _read(self) -> None:
        try:
            self._end.read()
        except BlockingIOError:
            return
        except OSError:
            self.close()
            return
        if (answer := self._end.whole_message()) is not None:
            self._on_answer(answer)


class _Guest(NamedTuple):
    countersign: bytes
    on_call: Callable[[DriverLine], None]
    on_answer: Callable[[bytes], None]


class Switchboard:
    """Takes the workers' calls. Nothing that a caller says is read beyond a wrong password."""

    def __init__(self, inbox: Inbox, host: str) -> None:
        self._inbox = inbox
        self._guests: dict[bytes, _Guest] = {}
        self._strangers: dict[_End, None] = {}
        self._listener: socket.socket | None = None
        if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):  # a line would not be encrypted
            return
        with contextlib.suppress(OSError):
            family = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)[0][0]
            self._listener = socket.create_server((host, 0), family=family, backlog=socket.SOMAXCONN)
            self._listener.setblocking(False)
            inbox.watch(self._listener, self._accept)

    def invite(self, on_call: Callable[[DriverLine], None], on_answer: Callable[[bytes], None]) -> Invitation | None:
        """Return None if there can be no lines."""
        if self._listener is None:
            return None
        password = secrets.token_bytes(_PASSWORD_BYTES)
        countersign = secrets.token_bytes(_PASSWORD_BYTES)
        self._guests[password] = _Guest(countersign, on_call, on_answer)
        return Invitation(self._listener.getsockname()[:2], password, countersign)

    def withdraw(self, invitation: Invitation) -> None:
        self._guests.pop(invitation.password, None)

    def _accept(self) -> None:
        assert self._listener
        try:
            connected, _ = self._listener.accept()
            connected.setblocking(False)
            stranger = _End(connected)
        except (BlockingIOError, ConnectionError):
            return
        except OSError:  # out of file descriptors, which Ray needs more than the lines do
            self._inbox.forget(self._listener)
            self._listener.close()
            self._listener = None
            return
        self._strangers[stranger] = None
        self._inbox.watch(connected, functools.partial(self._hear_password, stranger))
        if len(self._strangers) > _MOST_STRANGERS:
            self._turn_away(next(iter(self._strangers)))

    def _hear_password(self, stranger: _End) -> None:
        try:
            stranger.read(_PASSWORD_BYTES - len(stranger.heard))
        except BlockingIOError:
            return
        except OSError:
            self._turn_away(stranger)
            return
        if len(stranger.heard) < _PASSWORD_BYTES:
            return
        if (guest := self._guests.pop(bytes(stranger.heard), None)) is None:
            self._turn_away(stranger)
            return
        del self._strangers[stranger]
        stranger.heard.clear()
        stranger.unsent = memoryview(guest.countersign)  # it goes with the first task
        guest.on_call(DriverLine(self._inbox, stranger, guest.on_answer))

    def _turn_away(self, stranger: _End) -> None:
        del self._strangers[stranger]
        self._inbox.forget(stranger.socket)
        stranger.socket.close()
