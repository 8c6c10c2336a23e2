"""What the driver's one busy thread waits on: its sockets, and calls that other threads leave for it."""

import collections
import contextlib
import selectors
import socket
from collections.abc import Callable

Handler = Callable[[], None]


class Inbox:
    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._calls: collections.deque[Handler] = collections.deque()
        self._bell, self._button = socket.socketpair()
        self._button.setblocking(False)
        self.watch(self._bell, self._make_calls)

    def put(self, call: Handler) -> None:
        """Any thread may leave a call."""
        self._calls.append(call)
        with contextlib.suppress(BlockingIOError):  # then the bell is ringing already
            self._button.send(b"!")

    def watch(self, end: socket.socket, handler: Handler, writing: bool = False) -> None:
        """Call the handler whenever the socket can be read, or written to."""
        self.forget(end)
        self._selector.register(end, selectors.EVENT_WRITE if writing else selectors.EVENT_READ, handler)

    def forget(self, end: socket.socket) -> None:
        with contextlib.suppress(KeyError):
            self._selector.unregister(end)

    def handle(self, patience: float) -> None:
        """Wait so many seconds at most for something to happen, and handle all that has."""
        for key, _ in self._selector.select(patience):
            if self._selector.get_map().get(key.fd) is key:  # an earlier handler may have closed this socket
                key.data()

    def _make_calls(self) -> None:
        self._bell.recv(4096)
        while self._calls:
            self._calls.popleft()()
