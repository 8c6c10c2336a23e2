"""The OpenAPI document, held against the service by Schemathesis."""

import jsonschema
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from support.server import parked_server
from support.service import SMALL

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


def fuzz(operation):
    @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]))
    @settings(
        max_examples=40,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    def call(case):
        if "wait" in (case.query or {}) and operation.method == "post":
            del case.query["wait"]
        case.call_and_validate(checks=CHECKS, timeout=120)

    call()


@pytest.mark.slow
def test_generated_requests_get_documented_answers(tmp_path):
    with parked_server(tmp_path) as server:  # its jobs never run, since a generated one may ask for days of work
        schema = schemathesis.openapi.from_url(f"{server.url}/openapi.json", timeout=120)
        operations = [found.ok() for found in schema.get_all_operations()]
        assert len(operations) > 10
        for operation in operations:
            if operation.path not in ("/readyz", "/v1/events"):  # one rightly says 503 here, and one never ends
                fuzz(operation)


def test_the_example_runs_and_real_answers_fit_the_document(server):
    components = server.http.get("/openapi.json").json()["components"]

    def check(value, name):
        jsonschema.validate(value, {"$ref": f"#/components/schemas/{name}", "components": components})

    for request in (SMALL, *components["schemas"]["Job"]["examples"]):
        job = server.run(request)
        assert job["status"] == "succeeded"
        check(request, "Job")
        check(job["request"], "Job")
        check(job, "JobView")
