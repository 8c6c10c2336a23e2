"""The tallies of a stage under way, which the driver holds as bytes and only workers merge."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from integray.methods.estimation.tallies import merge_all
from integray.methods.numerics import codec
from integray.methods.problem.ledger import Counts
from integray.workers import merge_tree
from integray.workers.merge_tree import Subtree

PIECES_A_MERGE = 16


@dataclass(frozen=True)
class Piece:
    """The tallies and ledgers of batches `first` up to `end`, merged as far as the merge tree allows."""

    first: int
    end: int
    counts: Counts
    subtrees: bytes

    @classmethod
    def of(cls, stack: list[Subtree]) -> "Piece":
        counts = merge_all(subtree.tally[1].counts for subtree in stack)
        return cls(stack[0].first, merge_tree.end_of(stack), counts, codec.encode(stack))


def joined(neighbours: Iterable[Piece]) -> list[Subtree]:
    """Return the merged subtrees of pieces that follow one another."""
    stack: list[Subtree] = []
    for piece in neighbours:
        for subtree in codec.decode(piece.subtrees):
            merge_tree.push(stack, subtree)
    return stack


class Pieces:
    """The pieces that have come back, in any order. A long row of neighbours is set aside to be merged."""

    def __init__(self, pieces: Iterable[Piece] = ()) -> None:
        self.batches = 0
        self.counts = Counts()
        self._all: dict[int, Piece] = {}
        self._loose_by_first: dict[int, Piece] = {}
        self._loose_by_end: dict[int, Piece] = {}
        self._to_merge: deque[tuple[Piece, ...]] = deque()
        for piece in pieces:
            self.add(piece)

    def __len__(self) -> int:
        return len(self._all)

    def in_order(self) -> tuple[Piece, ...]:
        return tuple(self._all[first] for first in sorted(self._all))

    def gaps(self, batches: int) -> list[range]:
        """Return the stretches of a stage of so many batches that no piece holds."""
        pieces = self.in_order()
        starts = [0, *(piece.end for piece in pieces)]
        stops = [*(piece.first for piece in pieces), batches]
        return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def add(self, piece: Piece) -> None:
        self.batches += piece.end - piece.first
        self.counts = self.counts.merge(piece.counts)
        self._keep(piece)

    def take_row_to_merge(self) -> tuple[Piece, ...] | None:
        """Return neighbours for a worker to merge. They stay here, and in checkpoints, until they are replaced."""
        return self._to_merge.popleft() if self._to_merge else None

    def replace(self, row: Sequence[Piece], merged: Piece) -> None:
        for piece in row:
            del self._all[piece.first]
        self._keep(merged)

    def _keep(self, piece: Piece) -> None:
        self._all[piece.first] = piece
        self._loose_by_first[piece.first] = piece
        self._loose_by_end[piece.end] = piece
        row = deque([piece])
        while before := self._loose_by_end.get(row[0].first):
            row.appendleft(before)
        while after := self._loose_by_first.get(row[-1].end):
            row.append(after)
        if len(row) < PIECES_A_MERGE:
            return
        for member in row:
            del self._loose_by_first[member.first]
            del self._loose_by_end[member.end]
        self._to_merge.append(tuple(row))
