"""The disk under a SQLite database. Deleting is a write too, so some of the disk is kept back for it."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

from integray.service.store.errors import StoreUnavailable, TooLarge

_RESERVE_BYTES = 4 * 2**20
_MARGIN_BYTES = 2**20
_PAGE_BYTES = 4096
_FEWEST_FREED_PAGES = _MARGIN_BYTES // _PAGE_BYTES
_INCREMENTAL = 2


class Disk:
    """Call its methods with the database's write lock held."""

    def __init__(self, database: Path) -> None:
        self._database = database
        self._reserve = Path(f"{database}.reserve")

    def require(self, size: int) -> None:
        """Raise StoreUnavailable if the disk is full, or TooLarge if it would be with so many more bytes."""
        if not self._reserve.exists() and self._free() > _RESERVE_BYTES + _MARGIN_BYTES:
            self._fill_reserve()
        spare = self._free() - _MARGIN_BYTES
        if spare < 0 or not self._reserve.exists():
            raise StoreUnavailable("the disk is full")
        if 2 * size > spare + _MARGIN_BYTES / 2:  # it is written to the log, and then to the database
            raise TooLarge(size)

    def open_reserve(self) -> None:
        """Make room for a write that must work on a full disk."""
        if self._free() < _RESERVE_BYTES:
            self._reserve.unlink(missing_ok=True)

    def give_back(self) -> None:
        """Return the log and the pages of deleted jobs to the file system, a few at a time if it is nearly full."""
        with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(self._database, 1)) as db:
            db.execute("PRAGMA secure_delete = FAST")
            if not _pragma(db, "auto_vacuum") and self._free() > 3 * self._database.stat().st_size:
                db.executescript(f"PRAGMA auto_vacuum = {_INCREMENTAL}; VACUUM")  # an earlier release made it
            while not _pragma(db, "wal_checkpoint(TRUNCATE)") and _can_shrink(db):
                pages = max(self._free() // (4 * _PAGE_BYTES), _FEWEST_FREED_PAGES)
                db.executescript(f"PRAGMA incremental_vacuum({min(pages, 2**30)})")

    def _free(self) -> int:
        return shutil.disk_usage(self._database.parent).free

    def _fill_reserve(self) -> None:
        try:
            self._reserve.write_bytes(os.urandom(_RESERVE_BYTES))  # which no file system can compress
        except OSError:
            self._reserve.unlink(missing_ok=True)


def _pragma(db: sqlite3.Connection, name: str) -> int:
    return db.execute(f"PRAGMA {name}").fetchone()[0]


def _can_shrink(db: sqlite3.Connection) -> bool:
    return _pragma(db, "auto_vacuum") == _INCREMENTAL and _pragma(db, "freelist_count") >= _FEWEST_FREED_PAGES
