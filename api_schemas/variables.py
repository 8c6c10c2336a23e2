"""Variables: intervals to integrate over, and distributions to average over."""

import contextlib
import json
import keyword
import math
import numbers
import re
import reprlib
import unicodedata
from collections.abc import Callable
from typing import Annotated, Any, Literal, NoReturn, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from integray.api_schemas.base import WHOLE, Request, printable, reject

_MOST_NAMES = 21_000
_INFINITIES = {
    sign + word: "-inf" if sign in ("-", "−") else "inf"
    for sign in ("", "+", "-", "−")
    for word in ("inf", "infinity", "∞", ".inf")
}


def _name(name: str) -> str:
    if keyword.iskeyword(name):
        raise ValueError(f"'{name}' is a reserved word in formulas. Rename it, for example to '{name}_'.")
    if not name.isidentifier():
        raise ValueError(f"{name[:40]!r} is not a name. Use letters, digits and _, and start with a letter.")
    return unicodedata.normalize("NFKC", name)  # as Python's parser does to the formula's names


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"Expected a number, not {reprlib.repr(value)}.")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError("This number is too large for double precision.") from None
    if math.isnan(number):
        raise ValueError("NaN is not allowed. Give a number.")
    return number


def _nested(value: Any, entry: Callable[[Any], Any], path: tuple[int, ...] = ()) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        try:
            return entry(value)
        except ValueError as error:
            reject(path, str(error))
    if len(path) == 2 or not value:
        reject(path, "Give a number, a list that is not empty, or a list of rows.")
    with contextlib.suppress(OverflowError):  # data can run to millions of plain numbers
        if set(map(type, value)) <= {int, float} and math.isfinite(sum(plain := list(map(float, value)))):
            return plain
    rows = [_nested(item, entry, (*path, index)) for index, item in enumerate(value)]
    if len({len(row) if isinstance(row, list) else None for row in rows}) > 1:
        reject(path, "The rows differ in length. Give every row the same number of entries.")
    return rows


def _number_or_formula(value: Any) -> float | str:
    if isinstance(value, str):
        if printable(value) != value or "\0" in value:
            raise ValueError("The formula holds a character that is not text. Retype it.")
        return _INFINITIES.get(value.strip().lower(), value)
    if value is None:
        raise ValueError('Expected a number or a formula, not null. For infinity write "inf" or "-inf".')
    number = _number(value)
    return number if math.isfinite(number) else str(number)  # JSON has no infinity


def _finite_number(value: Any) -> float:
    if isinstance(value, str):
        try:
            value = float(value.replace("−", "-"))
        except ValueError:
            advice = "Arithmetic belongs in the formula: a = pi/2; ..."
            if re.fullmatch(r"[-+.,;\d\s\[\]e]+", value):
                advice = "Write a list in brackets and with commas, and decimals with a point: [0.5, 1]."
            raise ValueError(f"Expected a number, not {reprlib.repr(value)}. {advice}") from None
    number = _number(value)
    if math.isinf(number):
        raise ValueError("Give a finite number; formulas can use `inf` directly.")
    return number


def _named_once(entries: Any) -> Any:
    if not isinstance(entries, dict):
        return entries
    if len(entries) > _MOST_NAMES:
        raise ValueError(f"There are more than {_MOST_NAMES:,} names. Gather numbers into vectors.")
    spellings: dict[str, str] = {}
    for name in map(str, entries):
        if (first := spellings.setdefault(unicodedata.normalize("NFKC", name), name)) != name:
            reject(name, f"Formulas cannot tell '{name[:80]}' from '{first[:80]}'. Rename one of them.")
    return entries


NAMED_ONCE = BeforeValidator(_named_once)
_ArgumentShape = float | str | list[float | str] | list[list[float | str]]
_NumbersShape = float | list[float] | list[list[float]]

Name = Annotated[str, AfterValidator(_name)]
Argument = Annotated[Any, PlainValidator(lambda v: _nested(v, _number_or_formula), _ArgumentShape)]
Numbers = Annotated[Any, PlainValidator(lambda v: _nested(v, _finite_number), _NumbersShape)]
Size = Annotated[int, Field(ge=1), WHOLE]


class Interval(Request):
    """Integrate over an interval. Reversed bounds change the sign."""

    bounds: tuple[Argument, Argument]
    """Low and high: numbers, lists, "inf", "-inf", or formulas of parameters and earlier variables."""
    size: Size | None = None
    """Makes the variable a vector of this many coordinates."""


class Ranges(Interval):
    """Integrate a vector over a box, given coordinate by coordinate."""

    ranges: Annotated[list[tuple[Argument, Argument]], Field(min_length=1)]
    """One [low, high] for each coordinate."""
    bounds: SkipJsonSchema[tuple[Argument, Argument]] = Field(default=(0.0, 0.0), exclude=True)

    @model_validator(mode="after")
    def _fill_bounds(self) -> Self:
        if "bounds" in self.model_fields_set:
            reject("bounds", 'Give "ranges" or "bounds", not both.')
        for index, ends in enumerate(self.ranges):
            if any(isinstance(end, list) for end in ends):
                reject(("ranges", index), "Give [low, high], each one number or formula.")
        if self.size not in (None, len(self.ranges)):
            reject("size", f"There are {len(self.ranges)} ranges. Leave the size out.")
        lows = [low for low, _ in self.ranges]
        highs = [high for _, high in self.ranges]
        object.__setattr__(self, "bounds", (lows, highs))
        return self


class Law(Request):
    """Average over a `scipy.stats` distribution. Further fields are its arguments, under SciPy's names."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Argument] = Field(init=False)

    distribution: str = Field(examples=["norm", "gamma", "poisson", "multivariate_normal"])
    size: Size | None = None
    """Makes the variable a vector of this many coordinates."""

    @property
    def arguments(self) -> dict[str, Any]:
        return self.__pydantic_extra__


class Process(Request):
    """Average over the increments of Brownian paths on equal steps: (steps,), or with a size (steps, size)."""

    process: Literal["brownian"]
    time: Argument = 1.0
    """When the path ends: a number, or a formula of parameters."""
    steps: Argument
    """A whole number, or a formula of parameters."""
    size: Size | None = None
    """Makes it this many independent paths."""


def _refuse_list(value: list[Any] | tuple[Any, ...]) -> NoReturn:
    if value and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in value):
        shown = json.dumps(value[:4], default=str).removesuffix("]") + ", ..." * (len(value) > 4)
        raise ValueError(f'For one [low, high] a coordinate, write {{"ranges": {shown}]}}.')
    raise ValueError('Give [low, high]. For a vector, write {"bounds": [low, high], "size": k}.')


def _spelled_out(value: Any) -> Any:
    if isinstance(value, list | tuple):
        if len(value) != 2:
            _refuse_list(value)
        return {"bounds": value}
    unnamed = isinstance(value, dict) and not any(
        str(key).lower().startswith(("b", "dis", "ran", "proc")) for key in value
    )
    if unnamed or not isinstance(value, dict | Interval | Law | Process):
        raise ValueError('Give [low, high], {"ranges": [[low, high], ...]} or {"distribution": "norm", ...}.')
    if isinstance(value, dict) and "distribution" not in value:
        for key in map(str, value):
            for start, field in (("dis", "distribution"), ("ran", "ranges"), ("proc", "process")):
                if key.lower().startswith(start) and key != field:
                    reject(key, f"Unknown field '{key[:80]}'. Did you mean '{field}'?")
    return value


def _kind(value: Any) -> str:
    if isinstance(value, Law) or (isinstance(value, dict) and "distribution" in value):
        return "<law>"
    if isinstance(value, Process) or (isinstance(value, dict) and "process" in value):
        return "<process>"
    if isinstance(value, Ranges) or (isinstance(value, dict) and "ranges" in value):
        return "<ranges>"
    return "<interval>"


_Spelled = Annotated[
    Annotated[Interval, Tag("<interval>")]
    | Annotated[Ranges, Tag("<ranges>")]
    | Annotated[Law, Tag("<law>")]
    | Annotated[Process, Tag("<process>")],
    Discriminator(_kind),
]
Variable = Annotated[
    _Spelled, BeforeValidator(_spelled_out, Interval | Ranges | Law | Process | tuple[Argument, Argument])
]
