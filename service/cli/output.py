"""What the commands print, and their exit codes."""

import contextlib
import signal
import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

import typer
from pydantic import BaseModel

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.results import JobView, StageRow
from integray.service.display.figures import duration, printable
from integray.service.display.progress import estimate_so_far
from integray.service.display.results import result_tables
from integray.service.display.tables import Table, stage_table
from integray.service.python_api.connection import ServiceError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextlib.contextmanager
def reporting_errors() -> Iterator[None]:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a `kill` cancels and tidies up, as Ctrl-C does
    try:
        yield
    except InvalidJob as refusal:
        _stop(str(refusal), BAD_INPUT)
    except ServiceError as error:
        _stop(str(error), BAD_INPUT if error.status and 400 <= error.status < 500 else FAILED)
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None


def note(text: str) -> None:
    print(printable(text, keep="\n\t"), file=sys.stderr, flush=True)


def print_json(answer: BaseModel) -> None:
    write_exactly(answer.model_dump_json(indent=2) + "\n")


def write_exactly(text: str) -> None:
    """As UTF-8 with its own line ends, whatever the locale: programs read this."""
    sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()


def print_table(table: Table) -> None:
    """On a terminal the header is bold and the notes yellow. No line is wrapped or cut, so ids can be copied."""
    from rich.console import Console
    from rich.text import Text

    console, lines = Console(soft_wrap=True), repr(table).splitlines()
    for index, line in enumerate(lines):
        is_note = index >= len(lines) - len(table.notes)
        console.print(Text(line, "yellow" if is_note else "bold" if table.header and not index else ""))


def print_job(job: JobView, stages: Sequence[StageRow], as_json: bool) -> None:
    if as_json:
        print_json(job)
    else:
        if job.request.get("name"):
            print(printable(job.request["name"]), end="\n\n")
        answer, *further = result_tables(job.result, job.request) if job.result else [_standing(job)]
        print_table(answer)
        for table in further + [stage_table(stages)] * bool(stages):
            print()
            print_table(table)
    if job.error:
        note(f"Error ({job.error.code}): {job.error.message}")


def _standing(job: JobView) -> Table:
    progress = job.progress
    rows = [("status", job.status), ("seed", str(job.request.get("seed")))]
    if job.owner:
        rows.append(("owner", job.owner))
    if progress.queue_position:
        rows.append(("place in the queue", f"{progress.queue_position:,}"))
    if progress.evaluations:
        rows.append(("progress", f"{progress.fraction:.0%}, {progress.evaluations:,} evaluations"))
    if progress.phase and job.status == "running":
        left = "" if progress.seconds_left is None else f", about {duration(progress.seconds_left)} left"
        rows.append(("phase", progress.phase + left))
    if job.status == "running" and (so_far := estimate_so_far(progress)):
        rows.append(("so far", so_far))
        return Table((), rows, [f"Warning ({warning.code}): {warning.message}" for warning in progress.warnings])
    return Table((), rows)


def _stop(message: str, code: int) -> NoReturn:
    note(f"Error: {message}")
    raise typer.Exit(code)
