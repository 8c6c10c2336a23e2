"""Columns of numbers, as spreadsheets, pandas, R, NumPy and Stan write them."""

import contextlib
import re
import unicodedata
from pathlib import Path
from typing import Literal

from integray.api_schemas.base import Request, suggestion
from integray.api_schemas.errors import InvalidJob
from integray.service.job_files.cells import Row, separator, text_rows, workbook_rows
from integray.service.job_files.layout import UNIT, footer_length, split_at_header
from integray.service.job_files.numerals import MISSING, marks_of, read_numeral
from integray.service.job_files.text import decode, unreadable

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_ASIDE = re.compile(r"#+(\s|$)|sep=.$|```")
_END_OF_WARMUP = "# Adaptation terminated"  # Stan's draws above this line are not from the posterior


class Options(Request):
    """What settles a sheet that can be read in two ways."""

    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    footer: int | None = None
    worksheet: str | None = None


class Sheet:
    """`header` is empty if the file has none. Only the columns that are asked for need to hold numbers."""

    def __init__(self, path: Path, content: bytes, options: Options) -> None:
        self.path, self._delimiter = path, ""
        self.rows: list[Row]
        if path.suffix.lower() in WORKBOOKS:
            self._set_rows(workbook_rows(path, content, options.worksheet), options)
        else:
            self._read_text([line.strip(" ") for line in decode(content).split("\n")], options)
        proven = {marks[0] for row in self.rows for marks in map(marks_of, row.cells) if len(marks) == 1}
        # Semicolons are used where the comma is the decimal mark.
        if not (proven or self._delimiter == ";" or any(re.search(r"\d,\d", " ".join(row.cells)) for row in self.rows)):
            proven = {"."}
        self._mark = options.decimal or (proven.pop() if len(proven) == 1 else None)
        try:
            length = footer_length(self.rows, self._numeric) if options.footer is None else options.footer
        except LookupError as doubt:
            advice = "Remove it, or set `footer` to the number of last rows that are not data, which may be 0."
            raise unreadable(
                path, f"This row may be a total or another summary. {advice}", doubt.args[0].line
            ) from None
        if not 0 <= length < len(self.rows):
            raise unreadable(path, f"`footer` must be from 0 to {len(self.rows) - 1}.")
        self.rows, self.footer = self.rows[: len(self.rows) - length], self.rows[len(self.rows) - length :]

    def find(self, name: str) -> int | list[int]:
        """Return the column of this name, or those of its coordinates: `b.1, b.2`, `b[1], b[2]` or `b1, b2`.

        Failing a column with the very name, one will do that differs in case, accents, spaces or a unit in brackets.
        """
        if not self.header:
            raise unreadable(self.path, f"No header names '{name}'. Add one, or set `header` if the first row is one.")
        for spelling, index in [*((each, r"(?:\.(\d+)|\[(\d+)\])?") for each in _SPELLINGS), (_bare, r"(\d+)()")]:
            pattern = re.compile(re.escape(spelling(name.strip())) + index)
            matches = [(pattern.fullmatch(spelling(cell)), at) for at, cell in enumerate(self.header)]
            found = sorted((int(match[1] or match[2] or -1), at) for match, at in matches if match)
            coordinates = [coordinate for coordinate, _ in found]
            if coordinates == [-1]:
                return found[0][1]
            if found and coordinates in ([*range(len(found))], [*range(1, len(found) + 1)]):
                return [at for _, at in found]
            if found:
                names = ", ".join(self.header[at] for _, at in found[:8])
                raise unreadable(self.path, f"'{name}' is ambiguous, or lacks a coordinate: the columns are {names}.")
        names = ", ".join(self.header[at] for at in self.columns[:30])
        nearest = suggestion(name, filter(None, self.header)).partition("Known:")[0]
        advice = "Choose one with `column` or several with `columns`, or set `header` to false if these are no names."
        raise unreadable(self.path, f"No column is named '{name}'; the header has {names}. {nearest or advice}")

    def values(self, columns: int | list[int]) -> list[float] | list[list[float]]:
        if isinstance(columns, int):
            return self._column(self.rows, columns)
        return [list(row) for row in zip(*(self._column(self.rows, at) for at in columns), strict=True)]

    def _column(self, rows: list[Row], at: int) -> list[float]:
        values, units = [], set()
        for row in rows:
            try:
                value, unit = read_numeral(row.cells[at], self._mark)
                units |= {unit} if value else set()
                if len(units) > 1:
                    raise ValueError(f"'{row.cells[at]}' is not in the unit of the rows above. Write them all alike.")
            except ValueError as error:
                name = f"'{self.header[at]}'" if self.header else at + 1
                advice = " If it is the header, set `header` to true." * (not self.header and row is rows[0])
                raise unreadable(self.path, f"In column {name}, {error}{advice}", row.line) from None
            values.append(value)
        return values

    def _numeric(self, rows: list[Row]) -> list[list[float]]:
        columns: list[list[float]] = [[] for _ in self.columns]
        for column, at in zip(columns, self.columns, strict=True):
            with contextlib.suppress(InvalidJob):
                column += self._column([row for row in rows if row.cells[at]], at)
        return columns

    def _read_text(self, lines: list[str], options: Options) -> None:
        self._delimiter = separator(lines, options.decimal)
        rows = text_rows(self.path, ["" if _ASIDE.match(line) else line for line in lines], self._delimiter)
        rows = self._without_comments([row for row in rows if any(row.cells) or len(row.cells) == 1])
        self._set_rows(rows, options, lines)
        if _END_OF_WARMUP in lines:
            end = lines.index(_END_OF_WARMUP)
            self.rows = [row for row in self.rows if row.line > end] or self.rows
        pairs = (re.fullmatch(r"-?\d+,(0|[1-9]\d*)", lines[row.line - 1]) for row in self.rows)
        if not (self.header or options.decimal) and self._delimiter != "," and all(pairs):
            reason = "The comma may be a decimal mark, or stand between two columns. Set `decimal` to the decimal mark."
            raise unreadable(self.path, reason, self.rows[0].line)

    def _without_comments(self, rows: list[Row]) -> list[Row]:
        """`#1` starts a row of data if every row starts so."""
        hashed = [row for row in rows if row.cells[0].startswith("#") and not MISSING.fullmatch(row.cells[0])]
        shaped = [row for row in hashed if any(marks_of(cell) or MISSING.fullmatch(cell) for cell in row.cells[1:])]
        others = sorted({row.line for row in rows if row.has_numbers()} - {row.line for row in hashed})
        if doubtful := [row for row in shaped if others and row.has_numbers() and self._delimiter != " "]:
            reason = "This may be a comment or a row of data. Put a space after the #, or remove the #."
            raise unreadable(self.path, reason, doubtful[0].line)
        comments = {row.line for row in hashed} - {row.line for row in shaped if not others}
        return [row for row in rows if row.line not in comments]

    def _set_rows(self, rows: list[Row], options: Options, lines: list[str] | None = None) -> None:
        if not any(map(Row.has_numbers, rows)):
            raise unreadable(self.path, "It holds no row of numbers.")
        header, rows = split_at_header(rows, options.header)
        if not any(map(Row.has_numbers, rows)):
            raise unreadable(self.path, "It holds no row of numbers below its header.")
        first = rows[0]
        if not header and lines and options.header is not False:  # numpy.savetxt writes it as a comment
            above = "".join([line for line in lines[: first.line - 1] if line.startswith("#")][-1:])
            for _, names in text_rows(self.path, [above.lstrip("# ")], self._delimiter):
                is_named = all(re.fullmatch(r"([^\W\d]\S*)?", UNIT.sub("", name)) for name in names)
                header = names if is_named and len(names) == len(first.cells) else []
        if len(header) + 1 == len(first.cells) and self._delimiter != "," and first.cells[0] == "1" and header:
            header = ["", *header]  # R's write.table gives its row labels no heading
        counting = [*map(str, range(len(first.cells)))]
        if not header and options.header is None and len(rows) > 1:
            if first.cells == ["", *counting[:-1]]:
                header, rows = first.cells, rows[1:]
            elif first.cells == counting:
                reason = "This row may be data, or the header that pandas writes. Set `header` to say if it is one."
                raise unreadable(self.path, reason, first.line)
        width = len(header or first.cells)
        for row in rows:
            is_short = len(row.cells) < width and self._delimiter == " " and row.has_numbers()
            if is_short or (any(row.cells[width:]) and self._delimiter):
                advice = " If a comma here is a decimal mark, quote the number." * (self._delimiter == ",")
                raise unreadable(self.path, f"This row has {len(row.cells)} cells, not {width}.{advice}", row.line)
        self.rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows if cells != header]
        filled = [at for at in range(width) if any(row.cells[at] for row in self.rows)]
        self.columns = [at for at, name in enumerate(header) if name not in ("", "Unnamed: 0")] if header else filled
        self.header = [] if [header[at] for at in self.columns if header] == counting[: len(self.columns)] else header


def _bare(name: str) -> str:
    """Return a name without its case, accents, spaces, invisible characters and unit."""
    letters = unicodedata.normalize("NFKD", UNIT.sub("", name).casefold())
    ignored = ("Mn", "Cf", "Cc", "Zs", "Pc", "Pd")
    return "".join(letter for letter in letters if unicodedata.category(letter) not in ignored)


_SPELLINGS = (lambda name: unicodedata.normalize("NFKC", name), str.casefold, _bare)
