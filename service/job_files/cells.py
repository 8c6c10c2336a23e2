"""The rows of a text file or a workbook, as cells of text."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from integray.service.job_files.numerals import marks_of
from integray.service.job_files.text import unreadable


class Row(NamedTuple):
    line: int
    cells: list[str]

    def has_numbers(self) -> bool:
        return any(map(marks_of, self.cells))


def separator(lines: list[str], decimal: str | None) -> str:
    """Return what stands between cells. A comma does not where it can be the decimal mark of every number."""
    data = [re.sub(r'"[^"]*"', "_", line) for line in lines if re.match(r"(?!#\s).*\d", line)][-50:]
    marks = [mark for mark in ";\t|, " if mark != decimal and 2 * sum(mark in line for line in data) > len(data)]
    words = [word for line in data for word in line.split(" ") if "," in word]
    names = [line for line in lines if "," in line and not re.match(r"[-+−\d]|#\s", line)]
    if marks[:1] == [","] and not (decimal or names) and all("," in marks_of(w) and w[-1] != "," for w in words):
        marks = marks[1:]
    return marks[0] if marks else "\t"


def text_rows(path: Path, lines: list[str], delimiter: str) -> list[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if cells]
    except csv.Error as error:
        raise unreadable(path, f"Not valid CSV: {error}.", reader.line_num) from None


def workbook_rows(path: Path, content: bytes, title: str | None) -> list[Row]:
    """Return the rows of the worksheet of this title, or of the only one that holds numbers."""
    import openpyxl

    try:
        sheets = {
            sheet.title: [Row(line, [*map(_as_text, cells)]) for line, cells in enumerate(sheet.values, 1) if cells]
            for sheet in openpyxl.load_workbook(io.BytesIO(content), data_only=True).worksheets
        }
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise unreadable(path, f"This is not an .xlsx workbook ({error}). Save it as one, or as CSV.") from None
    chosen = [name for name, rows in sheets.items() if name == title or (not title and any(map(Row.has_numbers, rows)))]
    if len(chosen) != 1:
        raise unreadable(path, f"Set `worksheet` to the one that holds the numbers: {', '.join(chosen or sheets)}.")
    return [row for row in sheets[chosen[0]] if any(row.cells)]


def _as_text(value: object) -> str:
    """With every digit, and never as `1.234`, which may be thousands."""
    return f"{value:.16e}" if isinstance(value, float) else "" if value is None else str(value).strip()
