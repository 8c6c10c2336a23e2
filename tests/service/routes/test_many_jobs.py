"""Posting, cancelling and following many jobs at once."""

import itertools
import uuid

import pytest

import integray
from support.service import ENDLESS, SMALL, pointers_in, problem_in


@pytest.fixture
def labels():
    return {"scan": uuid.uuid4().hex}


@pytest.fixture
def client(server, labels):
    with integray.Client(server.url) as client:
        yield client
        client.cancel_jobs(labels=labels)


def test_a_post_can_wait_for_the_end(server):
    ended = server.http.post("/v1/jobs?wait=100", json=SMALL)
    assert (ended.status_code, ended.json()["status"]) == (201, "succeeded")
    assert server.http.get(ended.headers["location"]).json() == ended.json()
    unended = server.http.post("/v1/jobs?wait=0.1", json=ENDLESS).json()
    assert unended["status"] in ("pending", "running")
    server.cancel(unended["id"])


def test_a_batch_is_answered_in_order_and_stored_once(server, client, labels):
    def post(jobs):
        return server.http.post("/v1/jobs/batch?wait=100", json={"jobs": jobs}, headers={"Idempotency-Key": key})

    key, jobs = labels["scan"], [SMALL | {"integrand": f"{n} + 0*x", "labels": labels} for n in range(12)]
    first, again = post(jobs), post(jobs)
    assert (first.status_code, again.status_code) == (201, 200) and first.json() == again.json()
    assert [job["result"]["estimate"] for job in first.json()["jobs"]] == pytest.approx(range(12))
    for other in (jobs[::-1], jobs[:1], [*jobs, SMALL]):
        assert pointers_in(post(other)) == ["/header/Idempotency-Key"]
    assert len(list(client.jobs(labels=labels))) == 12
    client.job(first.json()["jobs"][0]["id"]).delete()
    problem_in(post(jobs), 409)


@pytest.mark.parametrize(
    ("bad", "pointer"),
    [(SMALL | {"integrand": "y"}, "/jobs/1/integrand"), (SMALL | {"sed": 1}, "/jobs/1/sed"), (3, "/jobs/1")],
)
def test_one_bad_job_keeps_a_whole_batch_out(server, client, labels, bad, pointer):
    assert pointers_in(server.http.post("/v1/jobs/batch", json={"jobs": [SMALL | {"labels": labels}, bad]})) == [
        pointer
    ]
    assert not list(client.jobs(labels=labels))


@pytest.mark.parametrize("jobs", [[], SMALL, [SMALL] * 1001])
def test_a_batch_is_a_list_of_bounded_length(server, jobs):
    assert pointers_in(server.http.post("/v1/jobs/batch", json={"jobs": jobs})) == ["/jobs"]


def test_cancelling_takes_what_the_filters_select_and_needs_one(server, client, labels):
    ended = client.submit(SMALL | {"labels": labels}, wait=100)
    jobs = client.submit_batch([ENDLESS | {"labels": labels | {"half": str(n % 2)}} for n in range(8)])
    for query in ("", "?labels=scan", "?owner=", "?page_size=1&label=scan"):
        problem_in(server.http.post(f"/v1/jobs/cancel{query}"), 422)
    assert server.http.post("/v1/jobs/cancel?label=").json() == {"jobs": []}
    cancelled = client.cancel_jobs(labels=labels | {"half": "1"})
    assert [(job.id, job.status) for job in cancelled] == [(job.id, "cancelled") for job in jobs[1::2]]
    assert [job.id for job in client.cancel_jobs(labels=labels)] == [job.id for job in jobs[::2]]
    assert ended.refresh().status == "succeeded"


def test_one_stream_has_the_changes_of_every_selected_job(client, labels):
    def until(kind, job):
        for event in events:
            seen.add(event.id)
            if (event.kind, event.id) == (kind, job.id):
                return event.job

    events, endings, seen = client.events(labels=labels), client.events(labels=labels, status="cancelled"), set()
    client.submit(SMALL, wait=100)
    small = client.submit(SMALL | {"labels": labels, "name": "one\u2028two\n\ndata: three"})
    assert until("end", small) == small.wait()
    endless = client.submit(ENDLESS | {"labels": labels})
    assert any(until("progress", endless).progress.evaluations for _ in itertools.count())
    endless.cancel()
    assert until("end", endless).status == "cancelled"
    assert next(endings).id == endless.id
    small.delete()
    assert until("deleted", small) is None
    assert seen == {small.id, endless.id}
