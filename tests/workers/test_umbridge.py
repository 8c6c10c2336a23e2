"""Models behind UM-Bridge: a real server for the protocol, and a scripted one for what a server may do wrong."""

import contextlib
import http.server
import json
import threading
import time

import pytest
from scipy import special

import integray
from integray.api_schemas.errors import validated
from integray.api_schemas.job import Job
from integray.service.admission import assign
from integray.service.settings import CannotStart, Settings, listed_servers
from integray.workers import umbridge
from support import models
from support.intervals import assert_near, codes
from support.server import free_port

VARIABLES = {"r": {"distribution": "norm", "loc": 2}, "s": {"distribution": "norm"}}
ANSWERS = {
    "/Info": {"protocolVersion": 1.0, "models": ["forward"]},
    "/InputSizes": {"inputSizes": [2]},
    "/OutputSizes": {"outputSizes": [1]},
    "/Evaluate": {"output": [[7]]},
}


@pytest.fixture(scope="module")
def url():
    with models.model_server(models.__file__, free_port()) as address:
        yield address


@contextlib.contextmanager
def scripted(*script, queue_seconds=0):
    """A server whose first answers to /Evaluate are these (status, headers, body). Gives its URL and its requests."""
    script, requests = list(script), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def answer(self):
            requests.append(self.path)
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            time.sleep(queue_seconds if self.path.endswith("Sizes") else 0)
            status, headers, body = 200, {}, json.dumps(ANSWERS.get(self.path))
            if self.path == "/Evaluate" and script:
                status, headers, body = script.pop(0)
            if status:  # or else it hangs up
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body.encode())

        do_GET = do_POST = answer

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


def mean_of(model, variables=VARIABLES, **options):
    return integray.integrate(model, variables, **{"method": "sobol", "evaluations": 64, "seed": 1} | options)


@pytest.mark.parametrize(("output", "formula"), [(0, "r - s"), (1, "r + s"), (2, "r*s")])
def test_a_model_gives_the_bits_of_its_formula(url, output, formula):
    assert mean_of({"umbridge": url, "output": output}).estimate == pytest.approx(mean_of(formula).estimate, rel=1e-14)


def test_a_vector_is_flattened_over_the_models_inputs_and_no_call_goes_uncounted(url, tmp_path):
    model = {"umbridge": url, "config": {"log": str(tmp_path / "log")}}
    result = mean_of(model, {"x": {"distribution": "norm", "loc": [2, 0]}})
    assert result.estimate == pytest.approx(mean_of("r - s").estimate, rel=1e-14)
    assert len((tmp_path / "log").read_text().splitlines()) == result.evaluations == len(result.to_pandas("calls"))


@pytest.mark.parametrize(
    ("model", "variables", "pointer", "words"),
    [
        ({"model": "forwards"}, VARIABLES, "/integrand/model", "Did you mean 'forward'"),
        ({"output": 3}, VARIABLES, "/integrand/output", "gives 3 numbers"),
        ({}, {"x": {"distribution": "norm", "size": 3}}, "/variables", "takes 2 numbers, and the variables have 3"),
        ({"config": {"a": float("nan")}}, VARIABLES, "/integrand/config", "finite numbers"),
    ],
)
def test_a_job_that_does_not_fit_the_model_is_refused_before_it_runs(url, model, variables, pointer, words):
    job = {"integrand": {"umbridge": url} | model, "variables": variables}
    with pytest.raises(integray.InvalidJob, match=words) as refusal:
        assign(validated(Job, job), Settings(model_servers=(url,)))
    assert refusal.value.errors[0].pointer == pointer


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
@pytest.mark.parametrize("breaks", ["raises", "nan", pytest.param("hangs", marks=pytest.mark.slow)])
def test_a_models_error_names_its_point_or_counts_as_the_job_says(url, breaks):
    job = {"limit_state": {"umbridge": url, "config": {"breaks": breaks}}, "variables": VARIABLES, "method": "sobol"}
    job |= {"evaluations": 16 if breaks == "hangs" else 256, "seed": 1, "max_call_seconds": 1}
    with pytest.raises(integray.JobFailed, match=r"at r = [-\d.]+, s = -[1-9]") as failure:
        integray.integrate(**job)
    assert any(call.endswith(",nan") for call in failure.value.calls.splitlines())
    result = integray.integrate(**job, model_errors="failure")
    assert "model_errors" in codes(result)
    assert_near(result, special.ndtr(-1) + special.ndtr(-(2**0.5)))  # the two hardly overlap


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
@pytest.mark.parametrize("cpus", [None, 2])
def test_a_time_out_counts_only_against_its_own_point_on_a_server_that_takes_one_call_at_a_time(cpus):
    variables = {"r": {"distribution": "norm", "loc": 20}, "s": {"distribution": "norm", "loc": 0.25}}
    job = {"variables": variables, "method": "sobol", "evaluations": 32, "seed": 1}
    with models.model_server(models.__file__, free_port(), 1) as address:
        model = {"umbridge": address, "config": {"breaks": "hangs", "hang_seconds": 1.5}}
        result = integray.probability(limit_state=model, **job, max_call_seconds=0.5, model_errors="failure", cpus=cpus)
    calls = result.to_pandas("calls")
    assert (calls.s < -1).any()
    assert calls.value.isna().equals(calls.s < -1)


def test_a_load_balancer_may_take_its_time_over_the_sizes(monkeypatch):
    monkeypatch.setattr(umbridge, "_QUICK_SECONDS", 0.1)
    monkeypatch.setattr(umbridge, "_DESCRIBING_SECONDS", 0.3)
    with scripted(queue_seconds=0.35) as (address, _):
        assert mean_of({"umbridge": address, "retry_seconds": 0}).estimate == 7
    with scripted() as (address, requests):
        assert mean_of({"umbridge": address, "input_sizes": [1, 1]}).estimate == 7
    assert set(requests) == {"/Evaluate"}


@pytest.mark.slow
def test_workers_do_not_ask_for_the_sizes_again():
    with scripted() as (address, requests):
        assert mean_of({"umbridge": address}, cpus=2, replicates=4).estimate == 7
    assert sum(path.endswith("Sizes") for path in requests) == 2  # the check of the job, and its start


def test_the_error_of_a_cpp_server_is_shown():
    answer = (500, {"EXCEPTION_WHAT": "mesh is tangled"}, "")
    with scripted(answer) as (address, _), pytest.raises(integray.JobFailed, match="mesh is tangled"):
        mean_of({"umbridge": address})


def test_null_is_never_guessed_to_be_nan_or_an_infinity():
    job = {"variables": VARIABLES, "method": "plain", "evaluations": 64, "model_errors": "safe"}
    with scripted(*[(200, {}, '{"output": [[null]]}')] * 17) as (address, _):
        with pytest.raises(integray.JobFailed, match="null_means"):
            integray.probability(limit_state={"umbridge": address}, **job)
        assert integray.probability(limit_state={"umbridge": address, "null_means": "-inf"}, **job).estimate == 1 / 4


def test_a_busy_server_and_one_that_hangs_up_are_tried_again():
    with scripted((503, {}, "busy"), (429, {}, ""), (None, {}, "")) as (address, requests):
        assert mean_of({"umbridge": address}).estimate == 7
    assert requests.count("/Evaluate") == 64 + 3


def test_an_absent_server_is_given_up_and_is_not_a_models_error():
    model = {"umbridge": f"http://127.0.0.1:{free_port()}", "retry_seconds": 0.2}
    with pytest.raises(integray.JobFailed, match=r"busy or away for 0\.2 s") as failure:
        integray.probability(limit_state=model, variables=VARIABLES, evaluations=64, model_errors="safe")
    assert failure.value.code == "model_unavailable"


@pytest.mark.parametrize("body", ["<html>", "[]", '{"output": []}', '{"output": [["x"]]}', '{"output": 3}'])
def test_an_answer_that_is_no_output_fails_the_job(body):
    with scripted((200, {}, body)) as (address, _), pytest.raises(integray.JobFailed) as failure:
        integray.probability(
            limit_state={"umbridge": address}, variables=VARIABLES, evaluations=64, model_errors="safe"
        )
    assert failure.value.code == "model_unavailable"


def test_no_redirect_is_followed_and_no_proxy_is_used(monkeypatch):
    with scripted() as (elsewhere, strays), scripted((307, {"Location": f"{elsewhere}/Evaluate"}, "")) as (address, _):
        for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
            monkeypatch.setenv(name, elsewhere)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        with pytest.raises(integray.JobFailed, match="no redirect is followed"):
            mean_of({"umbridge": address})
    assert strays == []


def test_a_service_asks_nothing_of_a_server_that_is_not_listed():
    with scripted() as (listed, _), scripted() as (other, strays):
        settings = Settings(model_servers=listed_servers(f"{listed.upper()}/, {other}/models"))
        assign(validated(Job, {"integrand": {"umbridge": listed}, "variables": VARIABLES}), settings)
        host = other.removeprefix("http://")
        for address in (other, f"{other}/models/..", f"{other}/models2", f"{listed}@{host}", f"{other}#{listed}"):
            with pytest.raises(integray.InvalidJob) as refusal:
                assign(validated(Job, {"integrand": {"umbridge": address}, "variables": VARIABLES}), settings)
            assert refusal.value.errors[0].pointer == "/integrand/umbridge"
    assert strays == []
    with pytest.raises(CannotStart, match="http://host:4242"):
        listed_servers(host)
