"""A result in one file: a ZIP archive of JSON and plain arrays, with no pickle.

    result.json   {"format": 1, "request": ..., "result": ..., "stages": [...]}
    samples.npz   as the samples route gives them, if any were kept
    proposal.bin  as the proposal route gives it, if one was learned
    calls.csv     as the calls route gives them, if they were kept

Every later release must read format 1, so members and fields may be added, but never renamed or changed in meaning.
"""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from integray.api_schemas import results
from integray.service.python_api.origin import Origin, unpack_samples

if TYPE_CHECKING:
    from integray.methods.numerics.arrays import Array

_FORMAT = 1
_DOCUMENT = "result.json"
_SAMPLES = "samples.npz"
_PROPOSAL = "proposal.bin"
_CALLS = "calls.csv"


@dataclass(frozen=True)
class _Saved:
    request: dict[str, Any]
    rows: list[results.StageRow]
    stored_samples: bytes | None
    stored_proposal: bytes | None
    stored_calls: str | None

    def stages(self) -> Sequence[results.StageRow]:
        return self.rows

    def samples(self) -> dict[str, "Array"]:
        return unpack_samples(self.stored_samples)

    def proposal(self) -> bytes | None:
        return self.stored_proposal

    def calls(self) -> str | None:
        return self.stored_calls


def write(result: results.Result, origin: Origin, path: str | os.PathLike[str]) -> None:
    """Write a result. An earlier file at the path is replaced only once the new one is whole."""
    document = {
        "format": _FORMAT,
        "request": origin.request,
        "result": result.model_dump(mode="json"),
        "stages": [row.model_dump(mode="json") for row in origin.stages()],
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
        if origin.request.get("samples"):
            _add_samples(archive, origin)
        if proposal := origin.proposal():
            archive.writestr(_PROPOSAL, proposal)
        if calls := origin.calls():
            archive.writestr(_CALLS, calls)
    final = Path(path).resolve()
    draft = final.with_name(f".{final.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content.getvalue())
        draft.replace(final)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> tuple[results.Result, Origin]:
    """Return a saved result and what stands for its run, or raise ValueError."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist() if name in (_SAMPLES, _PROPOSAL, _CALLS)}
            document = json.loads(archive.read(_DOCUMENT))
        if document["format"] <= _FORMAT:
            rows = results.StageList.model_validate(document).stages
            calls = members.get(_CALLS, b"").decode() or None
            origin = _Saved(dict(document["request"]), rows, members.get(_SAMPLES), members.get(_PROPOSAL), calls)
            return results.Result.model_validate(document["result"]), origin
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged, or was not written by Result.save. Save the result again.") from error
    raise ValueError(f"{path} has format {document['format']}, from a later release. Upgrade Integray to read it.")


def _add_samples(archive: zipfile.ZipFile, origin: Origin) -> None:
    import numpy as np

    try:
        samples: dict[str, Any] = origin.samples()
    except LookupError:  # the run ended before any were kept
        return
    with archive.open(_SAMPLES, "w") as member:
        np.savez(member, **samples)
