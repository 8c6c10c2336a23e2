"""Which tests are slow or long, and how pytest-xdist shares the tests out."""

import re

import pytest

# A service takes about ten seconds of CPU to start, so the tests that share one stay on one worker.
# These groups are also the longest, so they start first.
_SHARED_SERVICES = ("victim", "servers", "server")
_OTHER_SERVICES = {"browser", "cluster", "guarded", "service"}
# Each of these starts a service for every test, or runs hundreds of whole jobs.
_LONG_PATHS = (
    "tests/deploy/test_cluster.py",
    "tests/docs/test_pages.py",
    "tests/examples/",
    "tests/methods/algorithms/auto/test_annealed.py",
    "tests/methods/algorithms/auto/test_answers.py",
    "tests/methods/algorithms/auto/test_behaviour.py",
    "tests/methods/algorithms/auto/test_compositions.py",
    "tests/methods/algorithms/auto/test_hidden_mass.py",
    "tests/methods/algorithms/contract/test_every_method.py",
    "tests/methods/algorithms/test_tempering.py",
    "tests/methods/kernels/test_random_graphs.py",
    "tests/released/test_stored_data.py",
    "tests/service/dashboard/",
    "tests/service/faults/",
    "tests/service/python_api/test_questions.py",
    "tests/workers/user_code/test_in_the_service.py",
)
_SLOW_PATHS = (
    "tests/deploy/",
    "tests/service/python_api/test_integrate.py",
    "tests/service/python_api/test_peers_calls.py",
    "tests/workers/test_umbridge.py",
    *_LONG_PATHS,
)
_MANY_SEEDS = re.compile(r"(?<![a-z])cover(ed)?(?![a-z])")


def _shared_service(item):
    return next((name for name in _SHARED_SERVICES if name in item.fixturenames), None)


def _is_slow(item):
    if _shared_service(item) or _OTHER_SERVICES.intersection(item.fixturenames):
        return True
    return item.nodeid.startswith(_SLOW_PATHS) or bool(_MANY_SEEDS.search(item.originalname))


def arrange(items):
    """Mark as slow what needs a service or judges coverage, and group the tests. A file is a group by default."""
    for item in items:
        if _is_slow(item):
            item.add_marker(pytest.mark.slow)
        if item.nodeid.startswith(_LONG_PATHS):
            item.add_marker(pytest.mark.long)
        item.add_marker(pytest.mark.xdist_group(_shared_service(item) or item.path.stem))
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    order = [*_SHARED_SERVICES, None]
    items.sort(key=lambda item: (order.index(_shared_service(item)), item.path not in slow_files))
