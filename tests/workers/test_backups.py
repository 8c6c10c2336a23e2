"""Backups, on a stand-in for a cluster in which nothing ever starts. Real nodes show this only by chance."""

import pickle
from concurrent.futures import Future
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

import integray
from integray.api_schemas.job import Job
from integray.workers.assignment import Assignment
from integray.workers.dispatcher import Dispatcher
from integray.workers.messages import DriverSettings, Start
from integray.workers.tasks import perform
from integray.workers.user_code.printed import Printed
from support.service import SMALL


def test_a_backup_that_waits_for_a_stuck_node_leaves_the_other_node_free():
    asked = []

    def submit(arguments, on_spare, node):
        asked.append(node)
        return SimpleNamespace(future=Future)

    cluster = SimpleNamespace(workers=2, nodes=["a", "b"], backlog=1, has_spares=True, submit=submit)
    dispatcher = Dispatcher(cluster, cluster, lambda event: None, lambda call: None, DriverSettings(2))
    dispatcher.start(Start("id", Assignment.of(Job.model_validate(SMALL | {"seed": 1}))))
    dispatcher.hand_out()
    for _ in range(3):
        for pending in dispatcher.pending:
            pending.sent_at -= 60
        dispatcher.tick()
    assert asked in ([None, "a", "b"], [None, "b", "a"])


@pytest.mark.parametrize("stuck", ["a", "b"])
def test_a_job_ends_although_ray_queues_every_task_at_a_stuck_node(stuck):
    job = SMALL | {"seed": 1, "replicates": 6, "method": {"name": "vegas", "stages": 3}}
    events, calls = [], []

    def submit(arguments, on_spare, node):
        end = Future()
        if node not in (None, stuck):
            task = pickle.loads(pickle.loads(arguments[0])[-1])
            end.set_result(pickle.dumps((perform(pickle.loads(arguments[1]), task), Printed(), node)))
        return SimpleNamespace(future=lambda: end)

    cluster = Mock(workers=2, nodes=["a", "b"], backlog=1, has_spares=False, submit=submit)
    dispatcher = Dispatcher(cluster, cluster, events.append, calls.append, DriverSettings(2))
    dispatcher.start(Start("id", Assignment.of(Job.model_validate(job))))
    for _ in range(500):
        dispatcher.hand_out()
        for pending in dispatcher.pending:
            pending.sent_at -= 60
        dispatcher.tick()
        while calls:
            calls.pop()()
    assert [event.result.estimate for event in events if event.result] == [integray.integrate(**job).estimate]
