import pytest

from support.faults import CODE_ALLOWED, Gate, bits
from support.server import Server, free_port


@pytest.fixture(scope="package")
def model_port():
    return free_port()


@pytest.fixture(scope="package")
def victim(tmp_path_factory, model_port):
    """A service whose parts the tests kill, and which must recover each time."""
    flags = ["--model-servers", f"http://127.0.0.1:{model_port}", "--max-model-calls", "1"]
    with Server(tmp_path_factory.mktemp("victim"), *flags, env=CODE_ALLOWED | {"PGPASSWORD": "secret"}) as server:
        yield server


@pytest.fixture(scope="package")
def undisturbed(victim, tmp_path_factory):
    """The bits of the gated job."""
    return bits(victim.run(Gate(tmp_path_factory.mktemp("gate")).job()))


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path)
