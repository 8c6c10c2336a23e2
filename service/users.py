"""The people who share a service, as `--users` lists them."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from integray.api_schemas.errors import InvalidJob

TOKEN = re.compile(r"[!-~]+")
"""What fits in a header."""
_FORM = 'Write a line for each user, as in ann: {token: "a long random text"}, with admin: true for an admin.'


@dataclass(frozen=True)
class User:
    name: str | None
    token: str = field(default="", repr=False)
    admin: bool = False

    def may_change(self, owner: str | None) -> bool:
        return self.admin or owner == self.name


NAMELESS = User(None, admin=True)
"""Whoever holds INTEGRAY_TOKEN, or calls a service that has no token."""


def read_users(path: Path) -> tuple[User, ...]:
    """Raises ValueError. No message quotes the file, since a slip can put a token anywhere in it."""
    from integray.service.job_files.documents import parse_document
    from integray.service.job_files.text import decode

    try:
        entries = parse_document(decode(path.read_bytes()), path)
    except OSError as error:
        raise ValueError(f"It cannot be read: {error.strerror}.") from None
    except InvalidJob as refusal:
        line = re.search(r", line \d+", str(refusal))
        raise ValueError(
            f"It is empty, names a user twice, or is not valid YAML{line[0] if line else ''}. {_FORM}"
        ) from None
    users = tuple(_user(number, name, entry) for number, (name, entry) in enumerate(entries.items(), 1))
    if not users:
        raise ValueError(f"It names no user. {_FORM}")
    return users


def _user(number: int, name: Any, entry: Any) -> User:
    if not isinstance(entry, dict) or not {"token"} <= entry.keys() <= {"token", "admin"}:
        raise ValueError(f"User number {number} must have a token, and beside it nothing but admin. {_FORM}")
    if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= 100:
        raise ValueError(
            f"The name of user number {number} must be a text of at most 100 characters. Put it in quotes."
        )
    token, admin = entry["token"], entry.get("admin", False)
    if not isinstance(token, str) or not TOKEN.fullmatch(token):
        raise ValueError(f"The token of {name} must be printable ASCII with no spaces. Put it in quotes.")
    if not isinstance(admin, bool):
        raise ValueError(f"For {name}, write admin: true or admin: false.")
    return User(name, token, admin)
