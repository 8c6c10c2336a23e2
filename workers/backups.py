"""Backup copies of late tasks, so that one slow node does not hold up a stage, as in MapReduce.

A task gives the same tallies wherever it runs, so the first answer counts. Copies go to workers that would
otherwise be idle, or one at a time when every task is late. On a cluster of one node, a late task is a slow function.
"""

import random
from collections.abc import Iterable, Sequence

from integray.workers.pending_tasks import PendingTask
from integray.workers.tasks import Done, Sample

_LATE_FACTOR = 2.0
_TRAVEL_SECONDS = 0.1
_UNTIMED_SECONDS = 2.0
_MOST_BACKUPS = 2  # the driver is not told where a task runs, but two nodes cannot both be that one
_MEMORY = 0.7
_AS_GOOD_FACTOR = 1.5


class Backups:
    def __init__(self) -> None:
        self._slowness: dict[str, float] = {}

    def note_speed(self, node: str, pending: PendingTask, done: Done) -> None:
        """Keep a running mean of the node's time for a task, over the usual time."""
        task = pending.attempt.task
        if isinstance(task, Sample) and done.pace.batch_seconds and (usual := pending.job.run.expected_seconds(task)):
            ratio = done.pace.batch_seconds * (task.end - task.first) / usual
            self._slowness[node] = _MEMORY * self._slowness.get(node, ratio) + (1 - _MEMORY) * ratio

    def due(
        self, tasks: Iterable[PendingTask], nodes: Sequence[str], idle_workers: int
    ) -> list[tuple[PendingTask, str]]:
        """Return the tasks to copy now, each with the node for its copy, and take them to be copied."""
        if len(nodes) < 2:
            return []
        wanted = [pending for pending in tasks if pending.is_wanted]
        # Ray can leave tasks in a stuck node's queue beside an idle node, so the count of idle workers may be wrong.
        room = max(idle_workers, int(all(map(_is_late, wanted))))
        copies = []
        for late in [pending for pending in wanted if room and _needs_backup(pending)][:room]:
            if untried := [node for node in nodes if node not in late.attempt.backup_nodes]:
                node = self._one_of_the_quickest(untried)
                late.has_backup = True
                late.attempt.backup_nodes.append(node)
                copies.append((late, node))
        return copies

    def _one_of_the_quickest(self, nodes: Sequence[str]) -> str:
        """Choose a node. One that has never answered may be the very one that is stuck, so it comes last."""
        known = {node: self._slowness[node] for node in nodes if node in self._slowness}
        if not known:
            return random.choice(nodes)
        limit = _AS_GOOD_FACTOR * min(known.values())
        return random.choice([node for node, slowness in known.items() if slowness <= limit])


def _needs_backup(pending: PendingTask) -> bool:
    if pending.job.server or pending.job.run.has_calls:  # a copy would pay for its calls again
        return False
    return not pending.has_backup and len(pending.attempt.backup_nodes) < _MOST_BACKUPS and _is_late(pending)


def _is_late(pending: PendingTask) -> bool:
    expected = pending.job.run.expected_seconds(pending.attempt.task)
    if expected is None:  # the task that was to time the function may be the very one that is stuck
        expected = _UNTIMED_SECONDS
    return pending.seconds > _LATE_FACTOR * expected + _TRAVEL_SECONDS
