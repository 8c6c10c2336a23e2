"""Behind a proxy's path prefix."""

import pytest

from support.server import parked_server
from support.service import SMALL, problem_in


def test_a_proxy_may_name_its_prefix(server):
    def location(path, prefix, body=SMALL):
        return server.http.post(path, json=body, headers={"X-Forwarded-Prefix": prefix}).headers["location"]

    assert location("/v1/jobs", "/team/mc/").startswith("/team/mc/v1/jobs/")
    assert location("/v1/experiments", "/mc", {"job": SMALL}).startswith("/mc/v1/experiments/")
    assert location("/v1/jobs/", "/mc") == f"{server.url}/mc/v1/jobs"
    for not_a_path in ("//other.example", "https://other.example", "/a/../b", "/a b"):
        assert location("/v1/jobs", not_a_path).startswith("/v1/jobs/")


@pytest.mark.slow
def test_a_root_path_works_whether_or_not_the_proxy_strips_it(tmp_path):
    with parked_server(tmp_path, "--root-path", "/mc/", env={"INTEGRAY_TOKEN": "secret"}) as server:
        no_token = {"Authorization": ""}
        for prefix in ("", "/mc"):
            location = server.http.post(f"{prefix}/v1/jobs", json=SMALL).headers["location"]
            assert location.startswith("/mc/v1/jobs/") and server.http.get(location).status_code == 200
            for page in ("/", "/static/app.js", "/healthz"):
                assert server.http.get(prefix + page, headers=no_token).status_code == 200
            problem_in(server.http.get(f"{prefix}/v1/jobs", headers=no_token), 401)
            problem_in(server.http.get(f"{prefix}/v1/jobs?labels=a"), 422)
        assert server.http.get("/mc", headers=no_token).headers["location"] == f"{server.url}/mc/"
