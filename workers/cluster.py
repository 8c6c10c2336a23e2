"""The driver's view of Ray: how many workers there are, and how to ask for one."""

import contextlib
import random
import threading
import time
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from integray.workers.messages import DriverSettings
from integray.workers.ray_tasks import perform_remotely, warm_up_remotely

_CENSUS_SECONDS = 1.0
_STALE_SECONDS = 5.0
_QUIET_SECONDS = 1.0


class Cluster:
    has_spares = True

    def __init__(self, settings: DriverSettings) -> None:
        self.workers = self.gpus = 0
        self._embedded = settings.ray_address is None
        self._own_node = ray.get_runtime_context().get_node_id()
        self._workers_are_warm = self._spare_is_warm = False
        self._busy_at = time.monotonic()
        self._take_census()
        threading.Thread(target=self._keep_census, daemon=True).start()
        if self._embedded:
            ray.get([warm_up_remotely.remote(False) for _ in range(self.workers)])

    @property
    def answers(self) -> bool:
        return time.monotonic() - self._counted_at < _STALE_SECONDS

    @property
    def backlog(self) -> int:
        """How many tasks may wait for a worker. An autoscaler sees them as demand."""
        if self._embedded:
            return 0
        return max(1, self.workers // 2)

    def check(self) -> None:
        """Raises ConnectionError when only a new driver can go on. Ray itself would hang for a minute."""
        if self._own_node not in self._cpus:
            raise ConnectionError("the node that the driver runs on has died")
        own_ray: Any = ray._private.worker._global_node
        for kind, _ in own_ray.dead_processes() if self._embedded else ():
            if kind in ("gcs_server", "raylet"):
                raise ConnectionError(f"its {kind} has died")

    @property
    def nodes(self) -> list[str]:
        """The ids of the living nodes that have CPUs."""
        return [node for node, cpus in self._cpus.items() if cpus]

    def submit(self, arguments: list[Any], on_spare: bool, node: str | None) -> Any:
        """Start a packed task, and return a reference to its answer. Ray chooses the node unless one is named."""
        function: Any = perform_remotely
        if on_spare:
            function = function.options(**self._spare())
        elif node:
            function = function.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=True))
        return function.remote(*arguments)

    def cancel(self, reference: Any) -> None:
        ray.cancel(reference, force=True)

    def release(self, reference: Any, is_lost: bool) -> None:
        if is_lost:
            self._workers_are_warm = self._spare_is_warm = False

    def warm_ahead(self, is_busy: bool, is_held: bool) -> None:
        """A new worker takes seconds to import. What only some jobs need is loaded in a quiet moment."""
        if is_busy or not self._embedded:
            self._busy_at = time.monotonic()
        elif not self._workers_are_warm and time.monotonic() - self._busy_at > _QUIET_SECONDS:
            self._workers_are_warm = True
            for _ in range(self.workers):
                warm_up_remotely.remote(True)
        if self._embedded and is_held and not self._spare_is_warm:
            self._spare_is_warm = True
            warm_up_remotely.options(**self._spare()).remote(False)

    def _spare(self) -> dict[str, Any]:
        """A task that asks for no CPU gets a worker of its own, even when every core is taken."""
        node = random.choice(self.nodes or [self._own_node])
        return {"num_cpus": 0, "scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft=True)}

    def _take_census(self) -> None:
        nodes = ray.nodes()  # type: ignore[no-untyped-call]
        self._cpus = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in nodes if node["Alive"]}
        self.workers = sum(self._cpus.values())
        self.gpus = sum(int(node["Resources"].get("GPU", 0)) for node in nodes if node["Alive"])
        self._counted_at = time.monotonic()

    def _keep_census(self) -> None:
        while True:
            time.sleep(_CENSUS_SECONDS)
            with contextlib.suppress(Exception):  # `answers` turns false if this keeps failing
                self._take_census()
