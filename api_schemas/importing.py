"""Importing the package's larger parts, which a user waits for before the first answer."""

import gc
import importlib
import sys
from types import ModuleType


def import_quickly(name: str) -> ModuleType:
    """Import with the collector paused. It would scan each new object several times, and find no garbage."""
    if name in sys.modules or not gc.isenabled():
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        if not gc.get_freeze_count():  # or this would thaw what the program has frozen
            gc.freeze()
            gc.unfreeze()  # moves everything to the oldest generation, unscanned
        gc.enable()
