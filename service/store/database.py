"""Opening the database, and its transactions."""

import contextlib
import os
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from integray.service.settings import CannotStart
from integray.service.store.disk import Disk
from integray.service.store.errors import StoreUnavailable, TooLarge, WrongSchema
from integray.service.store.ownership import take_ownership
from integray.service.store.schema import migrate
from integray.service.store.tables import blobs

_WRITE_WAIT_SECONDS = 20
_LARGE_BYTES = 2**18
_SQLITE_PRAGMAS = (
    "busy_timeout=5000",
    "journal_mode=WAL",
    "synchronous=FULL",
    "foreign_keys=ON",
    "secure_delete=FAST",  # some builds overwrite all that is deleted, which takes as much disk again
)
_NO_SPACE = ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "53100")  # the last is PostgreSQL's
_POSTGRES_TIMEOUTS = {"connect_timeout": "5", "tcp_user_timeout": "15000", "keepalives_idle": "10"}
_POSTGRES_ENCODING = {"client_encoding": "utf8"}  # or a SQL_ASCII database gives bytes for text
_OLDEST_SQLITE = (3, 35)  # for RETURNING
_URL_FORMS = "Write --database-url as postgresql://user:password@host/name or sqlite:///path."


@contextlib.contextmanager
def _outages(size: int = 0) -> Iterator[None]:
    try:
        yield
    except (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.InternalError, sa.exc.TimeoutError) as error:
        cause = getattr(error, "orig", error)
        if size > _LARGE_BYTES and getattr(cause, "sqlite_errorname", getattr(cause, "sqlstate", None)) in _NO_SPACE:
            raise TooLarge(size) from error
        raise StoreUnavailable(str(cause)) from error


class Database:
    """Both kinds of transaction raise StoreUnavailable when the database is at fault."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine, self._writing, self._last_write_failed = engine, threading.Lock(), False
        self._disk = Disk(Path(engine.url.database or "")) if engine.dialect.name == "sqlite" else None
        with _outages():
            self._ownership = take_ownership(engine)

    @contextlib.contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with _outages(), self._engine.connect() as db:
            yield db

    @contextlib.contextmanager
    def write(self, size: int = 0) -> Iterator[sa.Connection]:
        """Writers take turns, so what one reads still holds when it commits. Do not nest them.

        Raises TooLarge if there is no room for `size` bytes, which is about what will be written.
        """
        try:
            with self._turn():
                if self._disk:
                    self._disk.require(size)
                with self._transaction(size) as db:
                    yield db
        finally:
            if size > 16 * _LARGE_BYTES:
                self.give_back_space()

    @contextlib.contextmanager
    def write_even_if_full(self) -> Iterator[sa.Connection]:
        """For the small writes by which users make room: cancelling and deleting."""
        with self._turn():
            if self._disk:
                self._disk.open_reserve()
            with self._transaction() as db:
                yield db

    def give_back_space(self) -> None:
        """Call after deleting. PostgreSQL sees to this itself."""
        if self._disk:
            with self._writing:
                self._disk.give_back()

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        if not self._writing.acquire(timeout=_WRITE_WAIT_SECONDS):
            raise StoreUnavailable("an earlier write has not ended")
        try:
            yield
        except StoreUnavailable:
            self._last_write_failed = True
            raise
        finally:
            self._writing.release()

    @contextlib.contextmanager
    def _transaction(self, size: int = 0) -> Iterator[sa.Connection]:
        with _outages(size):
            self._ownership.confirm()
            with self._engine.begin() as db:
                if db.dialect.name == "sqlite":
                    db.exec_driver_sql("BEGIN IMMEDIATE")  # its driver would leave a migration's DDL outside
                yield db

    def check(self) -> None:
        """Raises StoreUnavailable. A full disk still allows reading, so after a failed write this tries another."""
        with _outages():
            self._ownership.confirm()
        if self._last_write_failed:
            removal = blobs.delete().where(blobs.c.digest == "probe")
            with self.write() as db:
                db.execute(removal)
                db.execute(blobs.insert(), {"digest": "probe", "data": os.urandom(2**16)})
            with self.write() as db:
                db.execute(removal)
            self._last_write_failed = False

    def close(self) -> None:
        self._ownership.release()
        self._engine.dispose()


def _configure_sqlite(connection: Any, _: Any) -> None:
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _engine(url: sa.URL) -> sa.Engine:
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise CannotStart(
                f"This Python has SQLite {sqlite3.sqlite_version}, and the store needs 3.35. "
                "Use a Python with a later one, or give a PostgreSQL --database-url."
            )
        Path(url.database or "").parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        engine = sa.create_engine(url, pool_size=16, max_overflow=-1)
        sa.event.listen(engine, "connect", _configure_sqlite)
        return engine
    if url.get_backend_name() in ("postgresql", "postgres"):
        url = url.set(drivername="postgresql+psycopg", query={**_POSTGRES_TIMEOUTS, **url.query, **_POSTGRES_ENCODING})
        try:
            return sa.create_engine(url, pool_size=10, pool_timeout=10, pool_pre_ping=True)
        except ImportError:
            raise CannotStart("PostgreSQL needs its driver: pip install 'integray[postgres]'.") from None
    raise CannotStart(_URL_FORMS)


def open_database(data_dir: Path, url: str | None = None) -> Database:
    """SQLite in `data_dir`, unless `url` names another database. Raises CannotStart."""
    try:
        address = sa.make_url(url) if url else sa.URL.create("sqlite", database=str(data_dir / "integray.db"))
    except (sa.exc.ArgumentError, ValueError):
        raise CannotStart(_URL_FORMS) from None
    name = address.set(query={}).render_as_string() if url else address.database
    try:
        with contextlib.ExitStack() as on_failure:
            database = on_failure.enter_context(contextlib.closing(Database(_engine(address))))
            with database.write_even_if_full() as db:
                migrate(db)
            database.give_back_space()
            on_failure.pop_all()
    except WrongSchema as fault:
        raise CannotStart(f"The database {name} {fault}.") from None
    except (StoreUnavailable, OSError, sa.exc.DBAPIError) as error:
        raise CannotStart(f"Cannot open the database {name}: {getattr(error, 'orig', error)}.") from None
    return database
