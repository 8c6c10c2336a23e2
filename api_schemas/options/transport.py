"""Options of the methods for curved and hierarchical posteriors."""

from typing import Literal

from integray.api_schemas.options.base import MethodOptions


class TransportOptions(MethodOptions):
    """Learns maps that follow funnels, ridges and modes by tempered SMC, and sends quasi-random points through them."""

    name: Literal["transport"] = "transport"


class AnnealedOptions(MethodOptions):
    """For posteriors of up to thousands of parameters: fits a sparse flow by gradients, and anneals from it."""

    name: Literal["annealed"] = "annealed"
