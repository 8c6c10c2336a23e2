"""A folder of integrands as bytes: a zip archive that depends only on the files' names, modes and contents."""

import io
import os
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path

LARGEST_FILE = 8 * 2**20
MOST_BYTES = 32 * 2**20
MOST_ENTRIES = 5000
_LONG_AGO = 10**9  # so that a write shows in the date, however soon it comes
_CACHES = ("__pycache__", "node_modules")


class FolderError(ValueError):
    """Completes the sentence "The integrands folder ..."."""


def take_snapshot(folder: Path, leave_out: Collection[Path] = ()) -> bytes:
    """Hidden, large and unreadable files are left out, with virtual environments and links that lead outside."""
    root, packed, total = folder.resolve(), io.BytesIO(), 0
    if not root.is_dir():
        raise FolderError("does not exist.")
    with zipfile.ZipFile(packed, "w") as archive:
        for seen, path in enumerate(_walk(root, root, {root, *(path.resolve() for path in leave_out)})):
            if path.is_file() and os.access(path, os.R_OK) and (status := path.stat()).st_size <= LARGEST_FILE:
                total += status.st_size
                entry = zipfile.ZipInfo(path.relative_to(root).as_posix())
                entry.external_attr = (0o700 if status.st_mode & 0o100 else 0o600) << 16
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED, compresslevel=1)
            if total > MOST_BYTES or seen >= MOST_ENTRIES:
                raise FolderError(
                    f"holds more than {MOST_BYTES // 2**20} MiB or {MOST_ENTRIES:,} files, and travels with each job. "
                    "Keep the functions in a folder of their own, and open large data by an absolute path."
                )
    return packed.getvalue()


def _walk(folder: Path, root: Path, closed: set[Path]) -> Iterator[Path]:
    """`closed` holds the folders above this one too, so that a link back up is not followed."""
    for path in sorted(folder.iterdir()) if os.access(folder, os.R_OK | os.X_OK) else ():
        target = Path(os.path.realpath(path))
        hidden = path.name.startswith(".") or path.name in _CACHES or not path.name.isprintable()
        if hidden or target in closed or not target.is_relative_to(root):
            continue
        yield path
        if path.is_dir() and not os.path.exists(path / "pyvenv.cfg"):
            yield from _walk(path, root, closed | {target})


def open_snapshot(snapshot: bytes) -> zipfile.ZipFile:
    return zipfile.ZipFile(io.BytesIO(snapshot))


def unpack(snapshot: bytes, folder: Path) -> None:
    with open_snapshot(snapshot) as archive:
        for entry in archive.infolist():
            path = archive.extract(entry, folder)
            os.chmod(path, entry.external_attr >> 16)
            os.utime(path, (_LONG_AGO, _LONG_AGO))
