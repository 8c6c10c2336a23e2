"""Backups, on a stand-in for a cluster in which nothing ever starts. Real nodes show this only by chance."""

from concurrent.futures import Future
from types import SimpleNamespace

from integray.api_schemas.job import Job
from integray.workers.assignment import Assignment
from integray.workers.dispatcher import Dispatcher
from integray.workers.messages import DriverSettings, Start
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
