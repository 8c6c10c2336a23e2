"""From a file to text, whatever editor or spreadsheet saved it."""

import json
import re
from pathlib import Path

from integray.api_schemas.errors import InvalidJob


def unreadable(path: Path, reason: str, line: int | None = None, column: int | None = None) -> InvalidJob:
    place = [str(path), *([f"line {line}"] if line else []), *([f"column {column}"] if column else [])]
    return InvalidJob.at("", f"{', '.join(place)}: {reason}")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise unreadable(path, f"{getattr(error, 'strerror', error)}.") from None


def decode(content: bytes) -> str:
    """Return Unicode or Windows text, with every line end as `\\n`."""
    from bs4 import UnicodeDammit

    text = UnicodeDammit(content, [json.detect_encoding(content), "cp1252"]).unicode_markup
    return re.sub(r"\r+\n|\r", "\n", text if content and text else "")
