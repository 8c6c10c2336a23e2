"""Getting a task to a worker, and its answer back.

A call through Ray costs the driver over a millisecond. So the Ray task that brings a worker its first task stays on
for a few seconds as a lease, and takes further tasks over a line. Ray still places it, kills it, and reports its
death. Where there can be no line, each lease is just its one task.
"""

import collections
import functools
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import ray

from integray.workers.cluster import Cluster
from integray.workers.inbox import Inbox
from integray.workers.lines import DriverLine, Invitation, Switchboard
from integray.workers.ray_tasks import node_of

_LEASE_SECONDS = 10.0  # then the CPU goes back to Ray, where other programs may be waiting for it
_IDLE_SECONDS = 1.0
_RAY_START_SECONDS = 0.05  # a task that has not started by then is probably waiting for a CPU


@dataclass(eq=False)
class Order:
    """A packed task, and where it should run."""

    message: bytes
    stored: list[Any]
    """References to its parts in Ray's object store."""
    on_spare: bool = False
    node: str | None = None
    thread: Hashable = None
    """Orders of one thread go to the same worker if it is free, since it has their work in its caches."""


@dataclass(eq=False)
class _Lease:
    stored: list[Any]
    order: Order | None
    node: str | None
    """Where it should run, or has been heard from."""
    since: float = field(default_factory=time.monotonic)
    """When it was asked for, or when its line opened."""
    idle_since: float = 0.0
    thread: Hashable = None
    reference: Any = None
    invitation: Invitation | None = None
    line: DriverLine | None = None
    is_doomed: bool = False

    def can_take(self, order: Order) -> bool:
        """A worker can read only those stored parts that Ray gave it with the lease."""
        is_open = self.line is not None and self.line.is_open
        return is_open and order.node in (None, self.node) and order.stored == self.stored[: len(order.stored)]


class Leases:
    def __init__(self, cluster: Cluster, inbox: Inbox, on_end: Callable[[Order, bytes | BaseException], None]) -> None:
        """`on_end` is told of each order once, with its answer or the cause of its loss."""
        self._on_end = on_end
        self._cluster = cluster
        self._inbox = inbox
        self._switchboard = Switchboard(inbox, cluster.own_host)
        self._lines_work = False
        self._waiting: collections.deque[Order] = collections.deque()
        self._working: dict[Order, _Lease] = {}
        self._spares: dict[Order, _Lease] = {}
        self._idle: dict[_Lease, None] = {}
        self._unstarted: dict[_Lease, None] = {}
        """Those with an order, which may be in Ray's queue. Like the others, they are in order of age."""
        self._asked_ahead: set[_Lease] = set()
        """Those without one. They are the demand that an autoscaler sees."""

    @property
    def waiting_for_one_node(self) -> int:
        """Count the orders that have not been heard to start on the node that they name."""
        return sum(lease.node is not None for lease in self._unstarted)

    def place(self, order: Order) -> None:
        if order.on_spare:
            self._spares[order] = self._ask_ray(order.stored, order)
            return
        self._waiting.append(order)
        self._start_waiting()

    def kill(self, order: Order) -> None:
        """End an order at once, with its worker if it has one."""
        if lease := self._working.get(order) or self._spares.get(order):
            lease.is_doomed = True
            ray.cancel(lease.reference, force=True)
            return
        self._waiting.remove(order)
        self._on_end(order, ray.exceptions.TaskCancelledError())

    def tend(self) -> None:
        """Call several times a second."""
        now = time.monotonic()
        wanted = sum(now - lease.since > _RAY_START_SECONDS for lease in self._unstarted)
        for position, lease in enumerate(list(self._idle)):
            if now - lease.idle_since > _IDLE_SECONDS or (position < wanted and self._is_in_the_way(lease, now)):
                self._give_back(lease)
        self._start_waiting()
        for order in list(self._waiting)[len(self._asked_ahead) :]:
            self._asked_ahead.add(self._ask_ray(order.stored))

    def give_back_idle(self) -> None:
        for lease in list(self._idle):
            self._give_back(lease)

    def _start_waiting(self) -> None:
        while self._waiting and self._start(self._waiting[0]):
            self._waiting.popleft()

    def _start(self, order: Order) -> bool:
        if lease := self._idle_lease_for(order):
            assert lease.line
            del self._idle[lease]
            lease.order = order
            lease.line.send(order.message)
        elif self._ray_should_take(order):
            self._make_room(order)
            lease = self._ask_ray(order.stored, order)
            self._unstarted[lease] = None
        else:
            return False
        lease.thread = order.thread or lease.thread
        self._working[order] = lease
        return True

    def _idle_lease_for(self, order: Order) -> _Lease | None:
        """Prefer the latest to have worked, whose caches are warm."""
        able = (lease for lease in reversed(self._idle) if lease.can_take(order))
        if order.thread is None:
            return next(able, None)
        return max(able, key=lambda lease: lease.thread == order.thread, default=None)

    def _ray_should_take(self, order: Order) -> bool:
        """If not, the order does better to wait for a line."""
        if order.node or self._idle or not self._lines_work:
            return True
        return len(self._working) + len(self._asked_ahead) < max(self._cluster.workers, 1)

    def _make_room(self, order: Order) -> None:
        if len(self._working) + len(self._idle) < self._cluster.workers:
            return
        if lease := next((lease for lease in self._idle if order.node in (None, lease.node)), None):
            self._give_back(lease)

    def _ask_ray(self, stored: list[Any], order: Order | None = None) -> _Lease:
        lease = _Lease(stored, order, order.node if order else None)
        on_spare = bool(order and order.on_spare)
        if not on_spare:
            on_call = functools.partial(self._opened, lease)
            lease.invitation = self._switchboard.invite(on_call, functools.partial(self._answered, lease))
        message = order.message if order else None
        lease.reference = self._cluster.submit(lease.invitation, message, stored, on_spare, lease.node)
        ended = functools.partial(self._ended, lease)
        lease.reference.future().add_done_callback(lambda end: self._inbox.put(functools.partial(ended, end)))
        return lease

    def _opened(self, lease: _Lease, line: DriverLine) -> None:
        self._lines_work = True
        self._unstarted.pop(lease, None)
        self._asked_ahead.discard(lease)
        lease.line = line
        lease.since = time.monotonic()
        if lease.order is None:
            self._free(lease)

    def _answered(self, lease: _Lease, answer: bytes) -> None:
        order = self._take_order(lease)
        assert order
        lease.node = node_of(answer)
        self._free(lease)
        self._on_end(order, answer)

    def _free(self, lease: _Lease) -> None:
        now = lease.idle_since = time.monotonic()
        self._idle[lease] = None
        if lease.is_doomed or now - lease.since > _LEASE_SECONDS or self._is_in_the_way(lease, now):
            self._give_back(lease)
        self._start_waiting()

    def _is_in_the_way(self, lease: _Lease, now: float) -> bool:
        """Tell whether a task in Ray's queue could use the lease's CPU."""
        overdue = (other for other in self._unstarted if now - other.since > _RAY_START_SECONDS)
        return any(other.node in (None, lease.node) for other in overdue)

    def _give_back(self, lease: _Lease) -> None:
        assert lease.line
        del self._idle[lease]
        lease.line.close()

    def _take_order(self, lease: _Lease) -> Order | None:
        order, lease.order = lease.order, None
        if order:
            del (self._spares if order.on_spare else self._working)[order]
        return order

    def _ended(self, lease: _Lease, end: Future[bytes | None]) -> None:
        """Ray says that the lease is over. It brings the answer that could not go by line, if there is one."""
        error = end.exception()
        if lease.invitation:
            self._switchboard.withdraw(lease.invitation)
        if lease.line:
            lease.line.close()
        elif not error and lease not in self._spares.values():
            self._lines_work = False
        self._idle.pop(lease, None)
        self._unstarted.pop(lease, None)
        self._asked_ahead.discard(lease)
        if order := self._take_order(lease):
            self._on_end(order, error or end.result() or OSError("the line between the driver and the worker broke"))
        self._start_waiting()
