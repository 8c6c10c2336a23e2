"""Ending a call of a Python function that takes too long."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from typing import NoReturn

from integray.api_schemas.errors import ModelUnavailable
from integray.methods.problem.python.programs import end_programs_of_call, marked_call


class CallTimedOut(BaseException):
    """It is no `Exception`, so that the function's own handlers let it through."""


@contextlib.contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise CallTimedOut in the code within, and end its programs. Compiled code notices when it returns or waits."""
    if threading.current_thread() is not threading.main_thread():
        message = "max_call_seconds can time a Python function only on the main thread. Run it there, or with cpus=1."
        raise ModelUnavailable("invalid_job", message)

    def interrupt(*_: object) -> NoReturn:
        end_programs_of_call(mark, time.monotonic() - began)
        raise CallTimedOut(f"The call took more than max_call_seconds, {seconds:g} s.")

    with marked_call() as mark:
        began = time.monotonic()
        handler = signal.signal(signal.SIGALRM, interrupt)
        earlier = signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, handler)
            signal.setitimer(signal.ITIMER_REAL, *earlier)
