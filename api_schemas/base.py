"""What every request model shares: no unknown fields, and counts as people write them."""

import difflib
import heapq
from collections.abc import Iterable
from typing import Annotated, Any, NoReturn

from pydantic import BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from integray.api_schemas.field_docs import Documented

_SHORTLIST = 40


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence naming the known word nearest to `word`, or else some known words."""
    names, word = list(known), word[:80].lower()
    letters = set(word)
    # Comparing sequences is slow, so only those of a like length and with like letters are compared.
    alike = [name for name in names if len(name) <= 3 * len(word)]
    shortlist = heapq.nsmallest(_SHORTLIST, alike, key=lambda name: len(letters ^ set(name.lower())))
    by_lowercase = {name.lower(): name for name in shortlist}
    if nearest := difflib.get_close_matches(word, by_lowercase, n=1, cutoff=0.55):
        return f"Did you mean '{by_lowercase[nearest[0]]}'?"
    shown = ", ".join(name[:80] for name in names[:30])
    return f"Known: {shown}{', ...' if len(names) > 30 else ''}." if names else "None is taken here."


def printable(text: str) -> str:
    """JSON can carry half of a surrogate pair, which UTF-8 cannot."""
    return text.encode(errors="backslashreplace").decode()


def reject(field: str | tuple[str | int, ...], message: str) -> NoReturn:
    """Fail validation from a model validator, pointing at one of the model's fields or along a path."""
    error = PydanticCustomError("invalid", "{message}", {"message": printable(message)})
    path = (printable(field),) if isinstance(field, str) else field
    raise ValidationError.from_exception_data("request", [InitErrorDetails(type=error, loc=path, input=None)])


def _whole_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Give a whole number, not true or false.")
    if isinstance(value, str) and not value.strip().replace("_", "").isdigit():
        try:
            value = float(value)
        except ValueError:
            raise ValueError(
                f"'{printable(value[:40])}' is not a count. Write it as 1000000, 1_000_000 or 1e6."
            ) from None
    return int(value) if isinstance(value, float) and value.is_integer() else value


WHOLE = BeforeValidator(_whole_number)
Count = Annotated[int, WHOLE]


class Request(Documented):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config["extra"] == "forbid":
            for key in map(str, data):
                if key not in cls.model_fields:
                    reject(key, f"Unknown field '{key[:80]}'. {suggestion(key, cls.model_fields)}")
        return data


class Answer(Documented):
    """Answers ignore unknown fields, so that an older client can read a newer service."""

    model_config = ConfigDict(allow_inf_nan=False)
