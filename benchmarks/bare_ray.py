"""Print the seconds of CPU that a Ray driver spends on a task when it does nothing else, to set beside ours.

python benchmarks/bare_ray.py WORKERS
"""

import queue
import sys
import tempfile
import time
from pathlib import Path

from integray.workers.embedded_ray import import_ray, start_ray
from integray.workers.messages import DriverSettings
from integray.workers.pace import TASK_SECONDS

TURNS = 100
MESSAGE = bytes(2000)


def nap(message: bytes) -> bytes:
    time.sleep(TASK_SECONDS)
    return message


def seconds_a_task(workers: int) -> float:
    """Keep a task out for each worker, and a few more in the queue."""
    import ray

    remote = ray.remote(max_retries=0, enable_task_events=False)(nap)
    answers: queue.SimpleQueue = queue.SimpleQueue()

    def send() -> None:
        remote.remote(MESSAGE).future().add_done_callback(answers.put)

    for _ in range(workers + workers // 4):
        send()
    for _ in range(3):  # the workers start during the first passes
        began = time.process_time()
        for _ in range(TURNS * workers):
            answers.get().result()
            send()
    spent = time.process_time() - began
    ray.shutdown()
    return spent / (TURNS * workers)


def main() -> None:
    settings = DriverSettings(int(sys.argv[1]), None, TASK_SECONDS)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        import_ray(settings, Path(scratch))
        start_ray(settings, Path(scratch))
        print(seconds_a_task(settings.cpus))


if __name__ == "__main__":
    main()
