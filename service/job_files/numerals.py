"""Numbers in a sheet's cells, where a point or a comma may be the decimal mark or may group thousands."""

import math
import re

_CURRENCY = "[$€£¥₹]"
_NUMERALS = {
    mark: re.compile(
        rf"(?P<owed>\((?={_CURRENCY}.*\)$))?(?P<sign>[-+−]?)(?:(?P<currency>{_CURRENCY})\s*(?P<late_sign>[-−]?))?"
        rf"(?=[{mark}]?[0-9])(?P<whole>[1-9][0-9]{{0,2}}(?:[{other}_\s'’][0-9]{{3}})+|[0-9]*)"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?(?:[eEdD](?P<power>[-+−]?[0-9]{{1,4}}))?"
        rf"(?:\s*(?P<unit>%|{_CURRENCY}))?(?(owed)\))"
    )
    for mark, other in (".,", ",.")
}
MISSING = re.compile(r"|na|n/a|nan|null|none|-|[-+]?inf|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)


def marks_of(cell: str) -> list[str]:
    """Return the decimal marks with which a cell is a number: one for `0,5`, both for `1,234`, none for a word."""
    return [mark for mark, form in _NUMERALS.items() if form.fullmatch(cell)]


def read_numeral(cell: str, mark: str | None) -> tuple[float, str]:
    """Return a cell's value and its currency or `%`. A ValueError's message completes "In column x, ..."."""
    marks = marks_of(cell)
    if len(marks) == 2 and mark is None and re.search("[.,]", cell):
        raise ValueError(f"'{cell}' may be a fraction or thousands. Set `decimal` to the decimal mark.")
    if not (parts := marks and _NUMERALS[mark if mark in marks else marks[0]].fullmatch(cell)):
        found = f"'{cell[:40]}' is not a finite number" if cell else "the cell is empty"
        raise ValueError(f"{found}. Mend or remove the row.")
    is_negative = parts["owed"] or parts["late_sign"] or parts["sign"] in ("-", "−")
    power = int((parts["power"] or "0").replace("−", "-")) - (2 if parts["unit"] == "%" else 0)
    value = float(f"0{re.sub('[^0-9]', '', parts['whole'])}.{parts['fraction'] or 0}e{power}")
    if math.isinf(value):
        raise ValueError(f"'{cell[:40]}' is too large for double precision.")
    return -value if is_negative else value, parts["currency"] or parts["unit"] or ""
