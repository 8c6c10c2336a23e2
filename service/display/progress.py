"""A progress bar on standard error. It redraws by carriage return, which notebooks follow without a widget."""

import shutil
import sys
import time
from typing import Self

from integray.api_schemas.results import Progress
from integray.service.display.figures import duration, with_error
from integray.service.display.tables import is_doubted

_WIDTH = 20
_QUIET_SECONDS = 0.3  # a quick job shows no bar
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 2.0


def estimate_so_far(progress: Progress) -> str | None:
    if not progress.estimate and progress.log_estimate is None:
        return None
    figures = progress.estimate, progress.standard_error, progress.log_estimate, progress.relative_error
    is_warned = is_doubted(progress.warnings)
    return with_error(*figures, doubted=is_warned or not progress.is_counted) + " (not to be trusted)" * is_warned


class ProgressBar:
    """With `shown` None it appears in a terminal or a notebook. Forced on elsewhere, it writes a line now and then."""

    def __init__(self, shown: bool | None = None) -> None:
        self._stream = sys.stderr
        self._redraws = self._stream is not None and (self._stream.isatty() or "ipykernel" in sys.modules)
        self.shown = self._redraws if shown is None else shown
        self._is_silenced = shown is False or self._stream is None
        self._due = time.monotonic() + _QUIET_SECONDS * self._redraws
        self._line = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._erase()

    @property
    def due(self) -> bool:
        return self.shown and time.monotonic() >= self._due

    def say(self, text: str) -> None:
        """Write a line that stays, even where no bar would appear, unless the bar was turned off."""
        if not self._is_silenced:
            self._erase()
            self._write(f"{text}\n")

    def show(self, progress: Progress, waiting: bool = False) -> None:
        detail = "waiting for workers" if waiting else f"{progress.evaluations:,} evaluations"
        if progress.queue_position:
            detail += f", number {progress.queue_position:,} in the queue"
        elif progress.phase:
            detail += f", {progress.phase}"
        if progress.seconds_left is not None:
            detail += f", {duration(max(round(progress.seconds_left), 1))} left"
        if estimate := estimate_so_far(progress):
            detail += f"  {estimate}"
        self.show_fraction(progress.fraction, detail)

    def show_fraction(self, fraction: float, detail: str) -> None:
        if not self.due:
            return
        line = f"[{'#' * int(fraction * _WIDTH):<{_WIDTH}}] {fraction:4.0%}  {detail}"
        if self._redraws:
            line = line[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r{line.ljust(len(self._line))}")
        elif line != self._line:
            self._write(f"{line}\n")
        self._line, self._due = line, time.monotonic() + (_REDRAW_SECONDS if self._redraws else _LOG_SECONDS)

    def _erase(self) -> None:
        if self._redraws and self._line:
            self._write(f"\r{' ' * len(self._line)}\r")
            self._line = ""

    def _write(self, text: str) -> None:
        print(text, end="", file=self._stream, flush=True)
