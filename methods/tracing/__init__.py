"""Reading a Python function as a graph, by running a copy of it on stand-ins."""

from integray.methods.tracing.sandbox import Sandbox
from integray.methods.tracing.stand_in import StandIn
from integray.methods.tracing.tape import Opaque, Tape

__all__ = ["Opaque", "Sandbox", "StandIn", "Tape"]
