"""What a result knows of the run behind it, whether that was in this process, on a service, or saved in a file."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

from integray.api_schemas.results import StageRow

if TYPE_CHECKING:
    from integray.methods.numerics.arrays import Array


class Origin(Protocol):
    """The run behind a result."""

    @property
    def request(self) -> dict[str, Any]: ...

    def stages(self) -> Sequence[StageRow]: ...

    def samples(self) -> dict[str, "Array"]: ...

    def proposal(self) -> bytes | None: ...

    def calls(self) -> str | None: ...


def unpack_samples(stored: bytes | None) -> dict[str, "Array"]:
    """Return the arrays of a run's samples, or raise LookupError if it kept none."""
    from integray.methods.results.samples import read_npz

    if stored is None:
        raise LookupError("This run kept no samples. Ask for them, as in integrate(..., samples=1000).")
    return read_npz(stored)
