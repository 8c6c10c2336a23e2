"""The candidates that `auto` compares. Each module here lists its own in `CANDIDATES`."""

from integray.api_schemas.importing import import_in_turn
from integray.methods.algorithms.auto.candidate import Candidate

MODULES = [
    # Those that may be exact are tried in this order.
    "conditioning",
    "walks",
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
    return [candidate for name in MODULES for candidate in import_in_turn(f"{__name__}.{name}").CANDIDATES]
