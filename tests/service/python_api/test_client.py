import contextlib
import http.server
import math
import threading
import uuid

import numpy as np
import pytest

import integray
from support.server import free_port

SMALL = {"integrand": "x", "variables": {"x": [0, 1]}, "method": "plain", "evaluations": 100}
ENDLESS = SMALL | {"evaluations": 1e12}


@pytest.fixture
def client(server):
    with integray.Client(server.url) as client:
        yield client


@contextlib.contextmanager
def flaky_proxy(server, faults):
    """Passes each POST on to the service, and then loses or replaces the answer while faults remain."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            headers = {name: self.headers[name] for name in ("Idempotency-Key", "Content-Type")}
            answer = server.http.post(self.path, content=body, headers=headers)
            status = faults.pop(0) if faults else answer.status_code
            if status != "lost":
                self.send_response(status)
                self.end_headers()
                self.wfile.write(answer.content)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}"
        proxy.shutdown()


def test_a_job_may_hold_arrays_and_infinities(client):
    job = {"integrand": "exp(-sum(w)*x**2)", "variables": {"x": (-np.inf, np.inf)}, "parameters": {"w": np.ones(2)}}
    result = client.submit(job | {"method": "sobol", "evaluations": np.int64(2**14), "seed": 1}).result()
    assert isinstance(result, integray.Result)
    assert abs(result.estimate - math.sqrt(math.pi / 2)) < 5 * result.standard_error


def test_a_retried_post_makes_one_job(server, client):
    labels, faults = {"test": uuid.uuid4().hex}, ["lost", 503, 429]
    with flaky_proxy(server, faults) as url:
        job = integray.Client(url).submit(SMALL | {"labels": labels})
    assert not faults
    assert [found.id for found in client.jobs(labels=labels)] == [job.id]


def test_retries_end(server):
    with flaky_proxy(server, [503] * 100) as url, pytest.raises(integray.ServiceError, match="503"):
        integray.Client(url, retry_seconds=0.2).submit(SMALL)
    with pytest.raises(integray.ServiceError, match="integray serve"):
        integray.Client(f"127.0.0.1:{free_port()}").submit(SMALL)


def test_a_wait_can_time_out_and_a_job_be_cancelled_and_deleted(client, capsys):
    job = client.submit(ENDLESS)
    try:
        with pytest.raises(TimeoutError):
            job.result(timeout=0.1, progress=True)
    finally:
        client.job(job.id).cancel()
    assert "%" in capsys.readouterr().err
    with pytest.raises(integray.JobFailed, match="cancelled"):
        job.result()
    job.delete()
    with pytest.raises(integray.ServiceError) as refusal:
        job.refresh()
    assert refusal.value.status == 404


def test_a_list_runs_across_pages(client):
    labels = {"test": uuid.uuid4().hex}
    experiment = client.compare(SMALL | {"labels": labels, "parameters": {"a": 0}}, grid={"a": range(51)})
    assert [job.id for job in client.jobs(labels=labels)] == [row.job_id for row in reversed(experiment.rows())]
    assert experiment.id in [found.id for found in client.experiments()]
    assert len(client.experiment(experiment.id).csv().splitlines()) == 52


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"integrand": "y"}, "/integrand"),
        ({"integrand": math.sin}, "/integrand"),
        ({"parameters": {"a": [1, math.nan]}}, "/parameters/a/1"),
    ],
)
def test_a_refusal_points_at_the_field(client, changes, pointer):
    with pytest.raises(integray.InvalidJob) as refusal:
        client.submit(SMALL | changes)
    assert [fault.pointer for fault in refusal.value.errors] == [pointer]


def test_an_id_cannot_lead_to_another_route(client):
    for identity in ("..", "../methods", "?page_size=1"):
        with pytest.raises(integray.ServiceError) as refusal:
            client.job(identity)
        assert refusal.value.status == 404


def test_a_warm_start_gives_the_same_bits_as_in_process(client):
    job = {"integrand": "exp(-sum((x - 0.3)**2)/0.01)", "variables": {"x": {"bounds": [0, 1], "size": 2}}}
    job |= {"evaluations": 2**16, "seed": 1}
    earlier = client.submit(job)
    earlier.wait()
    remote = client.submit(job | {"warm_start": earlier.id}).result()
    assert remote.estimate == integray.integrate(**job, warm_start=integray.integrate(**job)).estimate
    assert remote.variance != earlier.result().variance


def test_a_warm_start_says_why_a_job_cannot_serve(client):
    plain, cancelled = client.submit(SMALL).wait(), client.submit(ENDLESS).cancel()
    for job_id, cause in [("f" * 32, "no job"), (plain.id, "learned no proposal"), (cancelled.id, "cancelled")]:
        with pytest.raises(integray.InvalidJob, match=f"^/warm_start: .*{cause}"):
            client.submit(SMALL | {"method": "auto", "warm_start": job_id})
