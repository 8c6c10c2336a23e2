"""The libraries that only some methods of a result need."""

import importlib
from typing import Any

_EXTRAS = {
    "jax": "pymc",
    "numpyro": "numpyro",
    "pymc": "pymc",
    "pytensor": "pymc",
    "matplotlib": "plot",
    "pandas": "pandas",
    "arviz": "arviz",
}


def require(module: str) -> Any:
    """Import a module, or raise ImportError with the way to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as missing:
        package = module.partition(".")[0]
        advice = f"Run `pip install {package}`, or install Integray with its '{_EXTRAS[package]}' extra."
        raise ImportError(f"This needs {package}. {advice}") from missing
