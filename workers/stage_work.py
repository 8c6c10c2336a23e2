"""The driver's view of one stage: which batches are yet to go out, and which have come back."""

from collections import deque
from collections.abc import Iterable

from integray.workers.pieces import PIECES_A_MERGE, Piece, Pieces

_MOST_PIECES_TO_FINISH = 2 * PIECES_A_MERGE  # more are first merged by several workers at once
_STRETCH = 1.2  # a task takes on a remainder too small to be worth another


class StageWork:
    def __init__(self, number: int, batches: int, pieces: Iterable[Piece] = ()) -> None:
        self.number = number
        """How many of the replicate's stages come before it."""
        self.pieces = Pieces(pieces)
        self._batches = batches
        self._unsent = deque(self.pieces.gaps(batches))
        self._out: dict[int, tuple[int, float]] = {}

    @property
    def can_be_finished(self) -> bool:
        return self.pieces.batches == self._batches and len(self.pieces) <= _MOST_PIECES_TO_FINISH

    @property
    def unsent(self) -> int:
        return sum(map(len, self._unsent))

    def under_way(self, batch_seconds: float, clock: float) -> float:
        """Return how many of the batches that are out should still be waiting their turn."""
        return sum(max(batches - (clock - sent) / batch_seconds, 0) for batches, sent in self._out.values())

    def send(self, most: int, clock: float) -> range:
        """Return the batches for one task."""
        gap = self._unsent.popleft()
        batches = gap if len(gap) <= _STRETCH * most else gap[:most]
        if rest := gap[len(batches) :]:
            self._unsent.appendleft(rest)
        self._out[batches.start] = len(batches), clock
        return batches

    def receive(self, piece: Piece) -> None:
        del self._out[piece.first]
        self.pieces.add(piece)
