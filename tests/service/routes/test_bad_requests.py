"""Whatever is wrong with a request, the answer is problem details that say what."""

import json

import pytest

from support.service import SMALL, pointers_in, problem_in


def with_field(text):
    return json.dumps(SMALL)[:-1].encode() + b", " + text + b"}"


BODIES = {
    "empty": (b"", "", "not valid JSON"),
    "cut short": (b'{"integrand": \n "x', "", "line 2, column 2"),
    "not UTF-8": (b'{"name": "\xe9"}', "", "UTF-8"),
    "not an object": (b"[1]", "", "object"),
    "deeper than Python's stack": (b"[" * 100_000, "", "nested"),
    "deep": (b"[" * 40 + b"]" * 40, "/0" * 33, "nested"),
    "NaN": (with_field(b'"exact": NaN'), "/exact", "finite"),
    "Infinity": (with_field(b'"parameters": {"a": [1.0, -Infinity]}'), "/parameters/a/1", '"inf"'),
    "overflow": (with_field(b'"exact": 1e999'), "/exact", "finite"),
    "long number": (with_field(b'"seed": ' + b"9" * 5000), "", "digits"),
    "surrogate": (with_field(rb'"name": "\ud800"'), "/name", "surrogate"),
    "surrogate in a key": (with_field(rb'"labels": {"\ud800": ""}'), r"/labels/\ud800", "surrogate"),
    "repeated key": (with_field(b'"parameters": {"a": 1, "b": 1, "b": 2}'), "/parameters/b", "twice"),
    "misspelt field": (with_field(b'"sed": 1'), "/sed", "'seed'"),
}


@pytest.mark.parametrize(("body", "pointer", "words"), BODIES.values(), ids=BODIES)
def test_bad_body(server, body, pointer, words):
    answer = server.http.post("/v1/jobs", content=body)
    assert pointers_in(answer) == [pointer]
    assert words in answer.json()["errors"][0]["detail"]


def test_a_body_may_have_any_content_type_and_a_byte_order_mark(server):
    body = json.dumps(SMALL | {"name": "∫ 🎲"}).encode("utf-8-sig")
    answer = server.http.post("/v1/jobs", content=body, headers={"Content-Type": "application/x-www-form-urlencoded"})
    assert server.wait(answer.json()["id"])["request"]["name"] == "∫ 🎲"


@pytest.mark.parametrize("query", ["?status=done", "?page_size=0", "?page_token=x", "/a?wait=-1", "/a?wait=nan"])
def test_bad_query(server, query):
    name = query.partition("?")[2].partition("=")[0]
    assert pointers_in(server.http.get(f"/v1/jobs{query}")) == [f"/query/{name}"]


def test_every_route_refuses_an_unknown_query_parameter_and_names_the_nearest(server):
    for path, operations in server.http.get("/openapi.json").json()["paths"].items():
        for method in operations:
            assert pointers_in(server.http.request(method, f"{path}?labels=x")) == ["/query/labels"]
    assert "Did you mean 'label'?" in server.http.get("/v1/jobs?labels=x").json()["detail"]
    assert server.http.get("/?from=mail").status_code == 200


@pytest.mark.parametrize(
    "call",
    ["GET /v2", "GET /v1/jobs/%00", "GET /v1/jobs/a?wait=9", "GET /v1/jobs/a/stages", "GET /v1/jobs/a/events"],
)
def test_unknown_thing(server, call):
    problem_in(server.http.request(*call.split()), 404)


def test_an_unknown_job_cannot_be_cancelled_or_deleted(server):
    problem_in(server.http.post(f"/v1/jobs/{'0' * 32}/cancel"), 404)
    problem_in(server.http.delete(f"/v1/jobs/{'0' * 32}"), 404)


def test_wrong_method(server):
    answer = server.http.put("/v1/jobs")
    problem_in(answer, 405)
    assert answer.headers["allow"] == "GET, POST"
