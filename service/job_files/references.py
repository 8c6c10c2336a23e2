"""Replacing the names of data files, in `parameters` and a bridge's `draws`, by their numbers."""

import contextlib
import functools
import io
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from integray.api_schemas.errors import Fault, InvalidJob, pointer_to, validated
from integray.api_schemas.job import TARGETS
from integray.api_schemas.uploads import Reading
from integray.service.display.figures import printable
from integray.service.job_files.layout import UNIT
from integray.service.job_files.numerals import marks_of
from integray.service.job_files.sheets import WORKBOOKS, Options, Sheet
from integray.service.job_files.text import read_bytes, unreadable

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", *WORKBOOKS)

Read = Callable[[Path], bytes]
Show = Callable[[Reading], None]


class _Reference(Options):
    file: str
    column: str | None = None
    columns: list[str] | None = None


def print_reading(reading: Reading) -> None:
    print(printable(reading.summary), file=sys.stderr)


def with_data(
    document: dict[str, Any], folder: Path, read: Read = read_bytes, show: Show = print_reading
) -> dict[str, Any]:
    """Return a job or an experiment, changed in place, with the numbers of the files that `read` opens."""
    job, at = (document["job"], ["job"]) if isinstance(document.get("job"), dict) else (document, [])
    reader = _Reader(job, folder, read, show)
    if "parameters" in job:
        job["parameters"] = reader.named_values(job["parameters"], None, pointer_to(*at, "parameters"))
    methods = {pointer_to(*at, "method"): job.get("method")}
    if isinstance(document.get("methods"), list):
        methods |= {pointer_to("methods", index): method for index, method in enumerate(document["methods"])}
    variables = [*map(str, job["variables"])] if isinstance(job.get("variables"), dict) else []
    for pointer, method in methods.items():
        if isinstance(method, dict) and "draws" in method:
            method["draws"] = reader.named_values(method["draws"], variables, f"{pointer}/draws")
    return document


class _Reader:
    def __init__(self, job: dict[str, Any], folder: Path, read: Read, show: Show) -> None:
        self._folder, self._read, self._show = folder, functools.cache(read), show
        self._open_sheet = functools.cache(lambda path, options: Sheet(path, self._read(path), options))
        self._words = {*re.findall(r"\w+", str([value for key, value in job.items() if key != "parameters"]))}
        self._has_function = any(isinstance(job.get(target), dict) for target in TARGETS)

    def named_values(self, value: Any, names: list[str] | None, pointer: str) -> Any:
        """A map whose entries may each be a file, or one file whose columns are the entries."""
        with _blaming(pointer):
            if reference := _reference(value):
                names = names or reference.columns or ([reference.column] if reference.column else None)
                if names and len(names) == 1:
                    return {names[0]: self._entry(reference, names[0])}
                return self._columns(reference, names)
        if not isinstance(value, dict):
            return value
        entries = dict(value)
        for name, entry in value.items():
            with _blaming(pointer + pointer_to(name)):
                if reference := _reference(entry):
                    entries[name] = self._entry(reference, str(name), is_shared=[*value.values()].count(entry) > 1)
        return entries

    def _columns(self, reference: _Reference, names: list[str] | None) -> dict[str, Any]:
        """Without `names`, a column that is not all numbers is left out, unless the job may use it."""
        path = self._path(reference)
        if path.suffix.lower() == ".npy" or not (sheet := self._sheet(reference)).header:
            raise unreadable(path, "It has no column names, so it can fill only one entry. Give each name a file.")
        entries, left_out = {name: sheet.values(sheet.find(name)) for name in names or ()}, []
        for at in () if names else sheet.columns:
            name = re.sub(r"\W+", "_", UNIT.sub("", sheet.header[at])).strip("_") or sheet.header[at]
            if name in entries:
                raise unreadable(path, f"Two columns would both be the parameter '{name}'. Rename one.")
            try:
                entries[name] = sheet.values(at)
            except InvalidJob:
                if name in self._words or (self._has_function and any(marks_of(row.cells[at]) for row in sheet.rows)):
                    raise
                left_out.append(sheet.header[at])
        self._report(sheet, ", ".join(entries) or "nothing", left_out)
        return entries

    def _entry(self, reference: _Reference, name: str, is_shared: bool = False) -> Any:
        path = self._path(reference)
        if path.suffix.lower() == ".npy":
            if reference.column or reference.columns:
                raise unreadable(path, "An NPY file has no column names. Leave them out, and slice it in the formula.")
            array = _read_array(path, self._read(path))
            self._show(Reading(summary=f"Read {name} from {path.name}: an array of shape {array.shape}."))
            return array.tolist()
        sheet = self._sheet(reference)
        if reference.columns:
            found = map(sheet.find, reference.columns)
            columns: int | list[int] = [at for part in found for at in ([part] if isinstance(part, int) else part)]
        elif sheet.header or reference.column or is_shared:
            columns = sheet.find(reference.column or name)
        else:
            columns = sheet.columns if len(sheet.columns) > 1 else sheet.columns[0]
        values, chosen = sheet.values(columns), [columns] if isinstance(columns, int) else columns
        headings = ", ".join(sheet.header[at] if sheet.header else str(at + 1) for at in chosen[:8])
        more = f" and {len(chosen) - 8} more" if len(chosen) > 8 else ""
        self._report(sheet, f"{name} (column{'s' * (len(chosen) > 1)} {headings}{more})", [])
        return values

    def _report(self, sheet: Sheet, what: str, left_out: list[str]) -> None:
        rows = f"{len(sheet.rows):,} row{'s' * (len(sheet.rows) > 1)}"
        summary = f"Read {what} from {sheet.path.name}: {rows}, lines {sheet.rows[0].line} to {sheet.rows[-1].line}."
        if sheet.footer:
            summary += f" Not data: {', '.join(next(filter(None, row.cells), '')[:40] for row in sheet.footer)}."
        if left_out:
            summary += f" Left out, as not all numbers: {', '.join(left_out)}."
        self._show(Reading(summary=summary, left_out=left_out))

    def _sheet(self, reference: _Reference) -> Sheet:
        options = Options(**reference.model_dump(include=set(Options.model_fields)))
        return self._open_sheet(self._path(reference), options)

    def _path(self, reference: _Reference) -> Path:
        return self._folder / Path(reference.file.strip().replace("\\", "/")).expanduser()


def _reference(value: Any) -> _Reference | None:
    if isinstance(value, str) and value.strip().lower().endswith(_SUFFIXES):
        return _Reference(file=value)
    if not (isinstance(value, dict) and isinstance(value.get("file"), str)):
        return None
    if "column" in value and "columns" in value:
        raise InvalidJob.at("/columns", 'Give "column" for a vector or "columns" for a matrix, not both.')
    return validated(_Reference, value)


def _read_array(path: Path, content: bytes) -> Any:
    import numpy as np

    try:
        array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError):
        raise unreadable(path, "This is not an array of numbers. Write it with numpy.save.") from None
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        raise unreadable(path, f"It holds {array.dtype} of shape {array.shape}. Give a real vector or matrix.")
    if len(bad := np.argwhere(~np.isfinite(array))):
        raise unreadable(path, f"Entry {bad[0].tolist()} is {array[tuple(bad[0])]}. Give finite numbers.")
    return array.astype(float)


@contextlib.contextmanager
def _blaming(pointer: str) -> Iterator[None]:
    try:
        yield
    except InvalidJob as refusal:
        raise InvalidJob([Fault(pointer=pointer + f.pointer, detail=f.detail) for f in refusal.errors]) from None
