"""What a search could not settle."""

from dataclasses import dataclass
from typing import Literal

GapKind = Literal["divergent end", "divergent pole", "lost mass", "more modes", "laggard", "cut short"]
"""The integral seems to diverge towards an end of a range, or at a pole within it; mass is known to exist that no
mode stands for; there are more modes, or images of them, than could be found; a branch of an event has not been
reached; or the latest climbs ran out with signs of more modes."""


@dataclass(frozen=True)
class Gap:
    kind: GapKind
    row: int = 0
    """The coordinate along which the integral diverges."""
