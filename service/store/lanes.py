"""Which jobs wait for one another.

A request does not say how long a job takes: a function may be slow, and a tolerance may be met at once. But jobs that
look alike take a like time. So those form a lane, and run in order, while a job that is unlike them goes beside them.
"""

import re
from decimal import Decimal
from typing import Any

from pydantic_core import to_json

from integray.service.store.blobs import digest_of

_COSTLESS = ("name", "labels", "seed", "exact", "warm_start")
_NUMERAL = re.compile(r"\d+\.?\d*(?:[eE][-+]?\d{1,3})?")
_LONGEST_LIST = 16


def lane_of(request: dict[str, Any], code_digest: str | None) -> str:
    """Return the same text for jobs that differ only in numbers of the same order of magnitude.

    Of a long list only the length counts. `code_digest` tells a mended function from the one that hung.
    """
    outline = _outline({field: value for field, value in request.items() if field not in _COSTLESS})
    return digest_of(f"{code_digest} {_NUMERAL.sub(_magnitude, to_json(outline).decode())}")


def _outline(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _outline(member) for name, member in value.items()}
    if isinstance(value, list):
        return list(map(_outline, value)) if len(value) <= _LONGEST_LIST else {"length": len(value)}
    return abs(value) if isinstance(value, int | float) else value


def _magnitude(numeral: re.Match[str]) -> str:
    number = Decimal(numeral[0])
    return f"1e{number.adjusted()}" if number else "0"
