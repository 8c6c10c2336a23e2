"""The candidates that `auto` compares. Each module here lists its own in `CANDIDATES`."""

import importlib

from integray.methods.algorithms.auto.candidate import Candidate

MODULES = [
    "at_modes",
    "mixtures",
    "product_maps",
    "resonances",
    "tensor_train",
    "tilted",
    "uniform",
]


def all_candidates() -> list[Candidate]:
    return [candidate for name in MODULES for candidate in importlib.import_module(f"{__name__}.{name}").CANDIDATES]
