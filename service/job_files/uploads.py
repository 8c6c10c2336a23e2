"""Reading files that were sent to the service.

A small file can take a parser very long, or unfold into gigabytes through YAML's aliases. So the reading is done
by a process of its own, with limits on its time and memory, which opens no path that the job names.
"""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

from integray.api_schemas.errors import Fault, InvalidJob
from integray.api_schemas.uploads import Reading, Upload
from integray.service.job_files import parse_job
from integray.service.job_files.text import unreadable

_SECONDS = 20
_MEMORY_BYTES = 2**30
_TOO_LARGE = "These files are too large for the service to read. Run the job with `integray run`."
_readers = threading.Semaphore(2)


class ReadersBusy(Exception):
    """As many uploads are being read as may be."""


def read_upload(upload: Upload, most_bytes: int) -> bytes:
    """Return a `ReadUpload` as JSON, of at most this size. Raises InvalidJob or ReadersBusy."""
    if not _readers.acquire(timeout=1):
        raise ReadersBusy
    try:
        reader = subprocess.run(
            [sys.executable, "-P", "-m", __name__, str(most_bytes)],
            input=upload.model_dump_json().encode(),
            capture_output=True,
            timeout=_SECONDS,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        raise InvalidJob.at("/file", _TOO_LARGE) from None
    finally:
        _readers.release()
    if reader.returncode:
        raise InvalidJob.at("/file", _TOO_LARGE)
    if reader.stdout.startswith(b"["):
        raise InvalidJob([Fault(**fault) for fault in json.loads(reader.stdout)])
    return reader.stdout


def _read(upload: Upload, most_bytes: int) -> bytes:
    from integray.service.python_api.connection import as_json

    contents = {each.name: each.content for each in upload.data}

    def read(path: Path) -> bytes:
        if path.name not in contents:
            raise unreadable(path, "The job names this file, and it was not sent. Choose it along with the job file.")
        return contents[path.name]

    readings: list[Reading] = []
    document = parse_job(upload.file.content, Path(Path(upload.file.name).name), read, readings.append)
    answer = json.dumps({"request": as_json(document), "readings": [*map(dict, readings)]}).encode()
    if len(answer) > most_bytes:
        raise InvalidJob.at("/file", _TOO_LARGE)
    return answer


def _main() -> None:
    """Write the answer, or a list of faults."""
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    try:
        answer = _read(Upload.model_validate_json(sys.stdin.buffer.read()), int(sys.argv[1]))
    except InvalidJob as refusal:
        answer = json.dumps([fault.model_dump() for fault in refusal.errors]).encode()
    sys.stdout.buffer.write(answer)


if __name__ == "__main__":
    _main()
