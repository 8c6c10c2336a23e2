"""The Ray driver's process. It is not the API's, because a driver whose head dies exits without warning."""

import contextlib
import gc
import importlib
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from integray.workers.embedded_ray import count_gpus, import_ray, start_ray
from integray.workers.messages import CannotJoin, Command, DriverSettings


def _relay(connection: Connection, deliver: Callable[[Command], None]) -> NoReturn:
    with contextlib.suppress(EOFError, OSError):
        while True:
            deliver(connection.recv())
    os._exit(0)


def main(descriptor: int, scratch: Path) -> NoReturn:
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # or a terminal may stop this background group when it logs
    connection = Connection(descriptor)
    os.set_inheritable(descriptor, False)
    settings: DriverSettings = connection.recv()
    import_ray(settings, scratch)
    if settings.gpus is None and not settings.ray_address:
        settings = replace(settings, gpus=count_gpus())
    # Starting Ray is mostly waiting, which leaves time to import the mathematics.
    importing = threading.Thread(target=importlib.import_module, args=("integray.workers.run",))
    importing.start()
    if settings.ray_address:
        from integray.workers.joining import obstacle_to_joining

        if obstacle := obstacle_to_joining(settings.ray_address):
            connection.send(CannotJoin(obstacle))
    start_ray(settings, scratch)
    importing.join()

    from integray.workers.event_loop import EventLoop
    from integray.workers.process import keep_blocks_in_memory

    keep_blocks_in_memory()  # tasks and answers can be as large as blocks
    loop = EventLoop(connection.send, settings)
    threading.Thread(target=_relay, args=(connection, loop.deliver), daemon=True).start()
    gc.freeze()  # keeps what was imported out of every later collection
    loop.serve()


if __name__ == "__main__":
    try:
        main(int(sys.argv[1]), Path(sys.argv[2]))
    except ConnectionError as error:
        print(f"Ray is out of reach: {error}", file=sys.stderr, flush=True)
    except BaseException:
        traceback.print_exc()
    os._exit(1)  # Ray's exit hooks can hang on a broken cluster, and the supervisor clears up anyway
