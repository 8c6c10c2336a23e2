import pytest

from support.devices import a_gpu


@pytest.fixture(autouse=True, scope="module")
def _gpu():
    with a_gpu():
        yield
