"""Telling a sheet's header and data from its titles, units, notes and totals. These are heuristics."""

import itertools
import math
import re
import statistics
from collections.abc import Callable, Sequence

from integray.service.job_files.cells import Row
from integray.service.job_files.numerals import MISSING, marks_of

UNIT = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*[^\d\[\]][^\[\]]*\])$")
_UNITS = re.compile(
    r"[(\[].*[)\]]|in .*|(?:(?:[pnµμumcdhkMGT]?(?:[smgAKNJWVLl]|Pa|Hz|eV|Wh|mol|bar|rad|Ω)|°[CF]?|deg[CF]?|[%$€£h]"
    r"|(?i:units?|counts?|(?:second|sec|minute|min|hour|day|week|year|yr|met(?:er|re)|gram|degree|volt|lb)s?|kelvin"
    r"|percent|ppm|rpm|psi|ft|db|usd|eur|gbp|a\.u\.)|1(?=/))(?:\^?-?[1-4²³])?(?:[/*·. ]|$))+"
)
_SUMMARY = re.compile(
    r"(grand |sub)?(total[es]?|sum(me|ma)?|som(me|ma)?|gesamt\w*|mean|average|avg|mittel(wert)?|moyenne|media|median"
    r"|sd|se|sem|std\.? ?(dev|err)?\.?|st\.?dev|standard (deviation|error)|var(iance)?|min(imum)?|max(imum)?|count):?",
    re.IGNORECASE,
)
_STATISTICS: list[Callable[[Sequence[float]], float]] = [math.fsum, statistics.fmean, statistics.stdev]
_STATISTICS += [statistics.pstdev, statistics.variance, lambda x: statistics.stdev(x) / math.sqrt(len(x))]


def split_at_header(rows: list[Row], has_header: bool | None) -> tuple[list[str], list[Row]]:
    """Return the column names, if any, and the rows below them. A bad first row stays, to be refused as data."""
    sample = [row.cells for row in rows if row.has_numbers()][-200:]
    columns = [[cell for cell in cells if cell] for cells in itertools.zip_longest(*sample)]
    numeric = [at for at, cells in enumerate(columns) if 2 * sum(bool(marks_of(cell)) for cell in cells) > len(cells)]

    def cells(row: Row) -> list[str]:
        return [row.cells[at] if at < len(row.cells) else "" for at in numeric]

    def is_units(row: Row) -> bool:
        named = [cell for cell in cells(row) if cell not in ("", "-", "1")]
        is_blank = len(row.cells) > 1 and set(row.cells) <= {"", "-"}
        return is_blank or (bool(named) and all(map(_UNITS.fullmatch, named)))

    def is_title(at: int) -> bool:
        words = [cell for cell in rows[at].cells if cell]
        stands_apart = " " in UNIT.sub("", words[0]) or rows[at].line + 1 < rows[at + 1].line
        return len(words) == 1 and len(numeric) > 1 and stands_apart

    def is_names(at: int) -> bool:
        row = rows[at]
        return at >= 0 and not (row.has_numbers() or all(map(MISSING.fullmatch, row.cells)) or is_title(at))

    wordless = (all(marks_of(cell) or MISSING.fullmatch(cell) for cell in cells(row)) for row in rows)
    numbers = [at for at, row in enumerate(rows) if row.has_numbers()]
    first = next((at for at, fits in enumerate(wordless) if fits and rows[at].has_numbers()), numbers[0])
    header = next((at for at in reversed(range(first)) if is_names(at)), None)
    if header is None:
        below = next(at for at, row in enumerate(rows) if at >= numbers[0] or all(map(MISSING.fullmatch, row.cells)))
        return (rows[below].cells, rows[below + 1 :]) if has_header else ([], rows[below:])
    if is_units(rows[header]) and is_names(header - 1) and rows[header - 1].line + 1 == rows[header].line:
        header -= 1
    below = header + (2 if is_units(rows[header + 1]) else 1)
    return [] if has_header is False else rows[header].cells, rows[below:]


def footer_length(rows: list[Row], values: Callable[[list[Row]], list[list[float]]]) -> int:
    """Return how many last rows are notes or summaries. Raises a LookupError with a row that may be either.

    A label alone does not prove a summary, since SD is a state and Max a name. It must also match the rows above.
    `values` gives the columns of some rows that are all numbers, and empty lists for the others.
    """
    end = 1 + max(at for at, row in enumerate(rows) if row.has_numbers())
    notes = [row for row in rows[end:] if " " in row.cells[0] and not any(row.cells[1:])]
    end = end if notes == rows[end:] and len(rows[0].cells) > 1 else len(rows)
    # Among labels such as 17, P17 or dates, a plain word stands out in any language.
    is_numbered = end > 3 and all(re.search(r"\d", row.cells[0]) for row in rows[: max(3, end - 8)])
    labelled = [
        any(map(_SUMMARY.fullmatch, row.cells)) or (is_numbered and re.fullmatch(r"\D+", row.cells[0]) is not None)
        for row in rows[:end]
    ]
    if end < 3 or labelled[0]:
        return len(rows) - end
    start = labelled.index(True) if any(labelled) else end - 1
    above = values(rows[:start])

    def matches(row: Row, summaries: Sequence[Callable[[Sequence[float]], float]], tolerance: float = 0.02) -> bool:
        pairs = [(column, own[0]) for column, own in zip(above, values([row]), strict=True) if len(column) > 1 and own]
        return any(math.isclose(own, of(column), rel_tol=tolerance) for column, own in pairs for of in summaries)

    if not any(labelled):
        above = [column if sum(value > 0 for value in column) == len(column) > 3 else [] for column in above]
        if matches(rows[start], [math.fsum], 1e-9):
            raise LookupError(rows[start])
        return len(rows) - end
    if all(labelled[start:]) and any(matches(row, _STATISTICS) for row in rows[start:end]):
        return len(rows) - start
    if all(labelled[start:]) or matches(rows[start], _STATISTICS, 1e-3):
        raise LookupError(rows[start])
    return len(rows) - end
