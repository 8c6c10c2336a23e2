"""All that requests need is loaded before the service listens, since threads that import at once can deadlock."""

import pytest

from integray.api_schemas.options import OPTIONS
from support.server import parked_server
from support.service import SMALL

NOTES_IMPORTS = """
import os, sys

class Noting:
    def find_spec(self, name, *_):
        with open(f"{os.path.dirname(__file__)}/imports-{os.getpid()}", "a") as log:
            print(name, file=log)

sys.meta_path.insert(0, Noting())
"""
VARIABLES = {"x": {"distribution": "gamma", "a": 2}, "k": {"distribution": "poisson", "mu": 3}}


@pytest.mark.slow
def test_no_request_imports_the_package_or_its_libraries(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(NOTES_IMPORTS)
    with parked_server(tmp_path, env={"PYTHONPATH": str(tmp_path)}) as server:
        log = tmp_path / f"imports-{server.process.pid}"
        log.write_text("")
        for method in OPTIONS:
            for job in (SMALL, SMALL | {"variables": VARIABLES}):
                answer = server.http.post("/v1/jobs", json=job | {"method": method, "evaluations": 10**5})
                assert answer.status_code in (201, 422)
        for path in ("/v1/methods", "/openapi.json", "/v1/jobs", "/metrics"):
            server.http.get(path).raise_for_status()
        packages = {name.partition(".")[0] for name in log.read_text().split()}
    assert not packages & {"integray", "numpy", "scipy", "pydantic", "sqlalchemy"}
