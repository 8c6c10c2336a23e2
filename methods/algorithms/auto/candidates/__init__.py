"""The candidates that `auto` compares. Each module here lists its own in `CANDIDATES`."""

import importlib

from integray.methods.algorithms.auto.candidate import Candidate

MODULES = [
    # Those that may be exact are tried in this order.
    "conditioning",
    "tensor_train",
    "principal_axes",
    # The rest are fitted side by side.
    "at_modes",
    "mixtures",
    "product_maps",
    "resonances",
    "tilted",
    "traced",
    "uniform",
]


def all_candidates() -> list[Candidate]:
    return [candidate for name in MODULES for candidate in importlib.import_module(f"{__name__}.{name}").CANDIDATES]
