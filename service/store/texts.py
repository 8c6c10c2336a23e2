"""Column types that escape what is not ASCII, so that a PostgreSQL database of any encoding holds every character."""

import contextlib
import hashlib
import json
import re

import sqlalchemy as sa

_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]+")
_ESCAPED = "\x1bjson:"


class JsonText(sa.TypeDecorator[str]):
    """A JSON document, in which other characters are written as JSON's own escapes."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        if value is None or value.isascii() or dialect.name == "sqlite":
            return value
        return _BEYOND_ASCII.sub(lambda found: json.dumps(found[0]).strip('"'), value)


class FreeText(sa.TypeDecorator[str]):
    """A user's text. One that is not ASCII is stored as a marked JSON string."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        if value is None or (value.isascii() and not value.startswith(_ESCAPED)):
            return value
        return _ESCAPED + json.dumps(value)

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> str | None:
        if value and value.startswith(f'{_ESCAPED}"'):
            with contextlib.suppress(ValueError):  # earlier releases stored every text as it was
                return json.loads(value.removeprefix(_ESCAPED))
        return value


class KeyText(sa.TypeDecorator[str]):
    """A user's key, which is only ever compared. One that is not ASCII is stored as its digest, which always fits."""

    impl = sa.String
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        if value is None or value.isascii() or dialect.name == "sqlite":
            return value
        return f"\x1b{hashlib.sha256(value.encode()).hexdigest()}"
