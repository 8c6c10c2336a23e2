"""The method `auto`."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """The routes import other methods, which are recipes of this package's driver."""
    if name != "METHOD":
        raise AttributeError(name)
    return import_module(f"{__name__}.method").METHOD
