"""Importing the package's larger parts when they are first needed."""

import importlib
import threading
from types import ModuleType

_IMPORTING = threading.RLock()


def import_in_turn(name: str) -> ModuleType:
    """Import on one thread at a time. Two that enter a package by different modules can deadlock."""
    with _IMPORTING:
        return importlib.import_module(name)
