"""Refusals and failures, as exceptions and as RFC 9457 problem details."""

import re
import reprlib
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from integray.api_schemas.base import Answer, printable, suggestion

Model = TypeVar("Model", bound=BaseModel)
MOST_FAULTS = 20
_WANTED = {
    **dict.fromkeys(["float_type", "float_parsing"], "a number"),
    **dict.fromkeys(["int_type", "int_parsing", "int_from_float"], "a whole number"),
    **dict.fromkeys(["bool_type", "bool_parsing"], "true or false"),
    "finite_number": "a finite number",
    "string_type": "a text",
    "list_type": "a list in brackets, as in [1, 2]",
    "greater_than": "a number greater than {gt:,.15g}",
    "greater_than_equal": "at least {ge:,.15g}",
    "less_than": "a number less than {lt:,.15g}",
    "less_than_equal": "at most {le:,.15g}",
    "too_short": "a list of at least {min_length:,}",
    "too_long": "a list of at most {max_length:,}",
    "string_too_short": "some text",
    "string_too_long": "at most {max_length:,} characters",
}


class Fault(Answer):
    pointer: str
    """JSON Pointer to the field at fault, such as `/variables/x`."""
    detail: str
    """What is wrong and how to mend it."""


class ProblemDetails(Answer):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault] | None = None


class InvalidJob(ValueError):
    """The job cannot be run as written. Each of its `errors` has a `pointer` to a field, and a `detail`.

    Examples:
        >>> import integray
        >>> try:
        ...     integray.integrate("exp(-y)", {"x": (0, 1)})
        ... except integray.InvalidJob as refusal:
        ...     print(refusal.errors[0].pointer)
        /integrand
    """

    def __init__(self, errors: Sequence[Fault]) -> None:
        super().__init__(list(errors))
        self.errors = list(errors)

    @classmethod
    def at(cls, pointer: str, detail: str) -> "InvalidJob":
        return cls([Fault(pointer=pointer, detail=printable(detail))])

    def __str__(self) -> str:
        return "\n".join(f"{fault.pointer}: {fault.detail}" if fault.pointer else fault.detail for fault in self.errors)


class JobFailed(RuntimeError):
    """A valid job could not finish. It has the `code` and `message` of the job's `error`.

    If the job kept its calls, `calls` has those that it had made, as CSV.

    Examples:
        >>> import integray
        >>> try:
        ...     integray.integrate("log(x)", {"x": (-1, 1)})
        ... except integray.JobFailed as failure:
        ...     print(failure.code)
        nonfinite
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message
        self.calls: str | None = None
        self._last_calls: tuple[Any, ...] = ()  # those of the task that failed, on their way to the job's log

    def __str__(self) -> str:
        return self.message


class ModelUnavailable(JobFailed):
    """A model could not be called at all, which says nothing of the point that it was asked for."""


def pointer_to(*path: str | int) -> str:
    return printable("".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path))


def _path_in(data: Any, location: Sequence[str | int], missing: bool) -> list[str | int]:
    """Pydantic's location, less the union tags that the user never wrote."""
    path: list[str | int] = []
    for part in location:
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            path.append(part)
            data = data[part]
    return [*path, location[-1]] if missing else path


def _worded(error: ErrorDetails) -> str:
    message = error["msg"].removeprefix("Value error, ")
    match error["type"]:
        case "missing" if isinstance(error["loc"][-1], int):
            return "Give a pair, as in [0, 1]."
        case "missing":
            return f"'{error['loc'][-1]}' is missing. Add it."
        case "model_type" | "dict_type":
            return 'Give an object, as in {"name": value}.'
        case "literal_error" if isinstance(error["input"], str):
            nearest = suggestion(error["input"], re.findall(r"'(\w+)'", message))
            return f"{message}. {nearest}" if nearest.endswith("?") else f"{message}."
        case "tuple_type" | "too_long" if error["type"] == "tuple_type" or error["ctx"]["field_type"] == "Tuple":
            return f"Give a pair, as in [0, 1], not {reprlib.repr(error['input'])}."
        case kind if kind in _WANTED:
            return f"Give {_WANTED[kind].format(**error.get('ctx', {}))}, not {reprlib.repr(error['input'])}."
    return message if message.endswith((".", "?")) else f"{message}."


def validated(model: type[Model], data: Any) -> Model:
    """Validate a request, raising InvalidJob with one fault a field."""
    try:
        return model.model_validate(data)
    except ValidationError as invalid:
        details: dict[str, str] = {}
        for error in invalid.errors(include_url=False)[:MOST_FAULTS]:
            pointer = pointer_to(*_path_in(data, error["loc"], error["type"] == "missing"))
            details.setdefault(pointer, printable(_worded(error)))
        raise InvalidJob([Fault(pointer=pointer, detail=detail) for pointer, detail in details.items()]) from None
