"""What a job's function prints: catching it on a worker, and keeping the end of it."""

import contextlib
import ctypes
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass

MOST_BYTES = 2**16
_MOST_ON_DISK = 2**20


@dataclass(frozen=True)
class Printed:
    tail: bytes = b""
    size: int = 0
    """Of all that was printed."""

    def then(self, later: "Printed") -> "Printed":
        return Printed((self.tail + later.tail)[-MOST_BYTES:], self.size + later.size)

    def text(self) -> str:
        dropped = self.size - len(self.tail)
        notice = f"[{dropped:,} earlier bytes were not kept]\n" if dropped else ""
        return notice + self.tail.decode(errors="replace")


class Capture:
    """A file that takes this process's output, and that of its children.

    A pipe would stall compiled code that prints while it holds the GIL.
    """

    def __init__(self) -> None:
        descriptor, path = tempfile.mkstemp(prefix="printed")
        self._file = os.open(path, os.O_RDWR | os.O_APPEND)
        os.close(descriptor)
        os.unlink(path)
        self._usual = {stream: os.dup(stream) for stream in (1, 2)}
        self._taken = 0
        self._c_library = ctypes.CDLL(None)

    @contextlib.contextmanager
    def catching(self) -> Iterator[None]:
        self._point(dict.fromkeys(self._usual, self._file))
        try:
            yield
        finally:
            self._point(self._usual)

    def take(self) -> Printed:
        """Return what has come since the last call, and keep the file small."""
        end = os.fstat(self._file).st_size
        size = end - self._taken if end >= self._taken else end  # a shell's `> /dev/stdout` empties the file
        tail = os.pread(self._file, min(size, MOST_BYTES), end - min(size, MOST_BYTES))
        self._taken = end
        if end > _MOST_ON_DISK:
            os.ftruncate(self._file, 0)
            self._taken = 0
        return Printed(tail, size)

    def _point(self, targets: dict[int, int]) -> None:
        with contextlib.suppress(ValueError, OSError):  # the function may have closed them
            sys.stdout.flush()
            sys.stderr.flush()
        self._c_library.fflush(None)
        for stream, target in targets.items():
            os.dup2(target, stream)
