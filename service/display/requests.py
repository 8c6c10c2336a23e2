"""What a job asked for, in words: the kind of quantity, and the domain as it was read."""

import re
from typing import Any, Literal

_MOST_VARIABLES = 8
_MOST_ENTRIES = 4
_LONGEST_FORMULA = 40
_ATTACHED = re.compile(r"\bpython_(function|distribution)_\d+(\(\))?")  # what stands in a job for a Python object

VOLUME_ADVICE = (
    "This is a volume, not a probability, since intervals are integrated over. For the probability, give each "
    "interval a uniform distribution, with loc = low and scale = high - low."
)


def quantity_of(request: dict[str, Any]) -> Literal["estimate", "probability", "volume"]:
    """Return what the result of an accepted job is called."""
    if request.get("event") is None and request.get("limit_state") is None:
        return "estimate"
    if all(variable.keys() & {"distribution", "process"} for variable in request.get("variables", {}).values()):
        return "probability"
    return "volume"


def domain_lines(request: dict[str, Any]) -> list[str]:
    """Return a line for each of the first variables of an accepted job."""
    variables = list(request.get("variables", {}).items())
    lines = [_ATTACHED.sub(r"<\1>", _described(name, variable)) for name, variable in variables[:_MOST_VARIABLES]]
    if len(variables) > _MOST_VARIABLES:
        lines.append(f"... {len(variables):,} variables in all")
    if correlation := request.get("correlation"):
        lines.append(f"{_written(correlation['variables'])} correlated ({correlation['kind']})")
    return lines


def _described(name: str, variable: dict[str, Any]) -> str:
    if "process" in variable:
        given = [f"{key}={_written(variable[key])}" for key in ("time", "steps", "size") if variable.get(key)]
        return f"{name} ~ {variable['process']}({', '.join(given)})"
    size = variable.get("size")
    subject = f"{name}[0..{size - 1}]" if size else name
    if "distribution" in variable:
        arguments = [
            f"{key}={_written(value)}" for key, value in variable.items() if key not in ("distribution", "size")
        ]
        return f"{subject} ~ {variable['distribution']}({', '.join(arguments)})"
    ranges = variable.get("ranges") or _by_coordinate(*variable["bounds"])
    if not ranges:
        return f"{subject} in {_written(variable['bounds'])}"
    if len(ranges) > 1 and all(ends == ranges[0] for ends in ranges):
        return f"{name}[0..{len(ranges) - 1}] in {_written(ranges[0])}"
    shown = [f"{name}[{index}] in {_written(ends)}" for index, ends in enumerate(ranges[:_MOST_ENTRIES])]
    return ", ".join(shown) + ", ..." * (len(ranges) > _MOST_ENTRIES)


def _by_coordinate(low: Any, high: Any) -> list[tuple[Any, Any]]:
    """Return the range of each coordinate if a bound is a list, and else nothing."""
    count = max(len(bound) if isinstance(bound, list) else 0 for bound in (low, high))
    lows, highs = (bound if isinstance(bound, list) else [bound] * count for bound in (low, high))
    return list(zip(lows, highs, strict=False))


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        more = ", ..." * (len(value) > _MOST_ENTRIES)
        return f"[{', '.join(map(_written, value[:_MOST_ENTRIES]))}{more}]"
    if isinstance(value, str):
        return value if len(value) <= _LONGEST_FORMULA else f"{value[:_LONGEST_FORMULA]}..."
    return repr(value).removesuffix(".0")
