import random
import secrets
import signal

import pytest

from support import schedule
from support.server import Server

# A background job starts with Ctrl-C ignored, and the processes that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    schedule.arrange(items)


@pytest.fixture(autouse=True)
def repeatable_seeds(monkeypatch):
    """A job in this process that names no seed, as the manual's do not, draws the same one on every run."""
    monkeypatch.setattr(secrets, "randbits", random.Random(1).getrandbits)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One real service with two Ray workers, shared by every test that does not harm it."""
    with Server(tmp_path_factory.mktemp("data")) as running:
        yield running
