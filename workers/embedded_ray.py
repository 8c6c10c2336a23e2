"""Starting a private Ray that talks to nothing but loopback, or joining a cluster.

Left alone, Ray finds its address through a public DNS server, listens on every interface, and asks
cloud metadata addresses what it runs on. The switches are internals, hence the tight bound on its version.
"""

import importlib
import logging
import os
import secrets
import sys
from pathlib import Path
from typing import Any

from integray.workers.messages import DriverSettings

REAL_HOME = "INTEGRAY_REAL_HOME"
_EVERYWHERE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_worker_lease_timeout_milliseconds": "5000",  # or Ray would ask anew for a worker every third task
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
}


def loopback_environment(scratch: Path) -> dict[str, str]:
    """Variables that must be set before `import ray`."""
    # The metadata probes have no switch, but are skipped when this file is in the home folder.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    home = os.environ.get(REAL_HOME) or str(Path.home())
    return _EVERYWHERE | {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # makes the node's address 127.0.0.1, on Linux too
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32),
        REAL_HOME: home,
        "HOME": str(scratch),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or f"{home}/.cache",  # for a shared install's kernels
        "INTEGRAY_SCRATCH": str(scratch),  # workers unpack users' code there, so that it goes away with Ray
    }


def import_ray(settings: DriverSettings, scratch: Path) -> None:
    if "ray" in sys.modules:
        raise RuntimeError("Ray was imported before it could be confined to loopback.")
    if settings.ray_address:
        os.environ.update(_EVERYWHERE)
        os.environ.setdefault("RAY_gcs_rpc_server_reconnect_timeout_s", "15")
    else:
        os.environ.update(loopback_environment(scratch))
        os.environ["RAY_num_workers_soft_limit"] = str(settings.cpus + 1)  # noqa: SIM112  # keeps the spare worker
    for module in ("numpy", "pydantic.main", "ray"):  # two threads will want the first two, and must not race for them
        importlib.import_module(module)


def count_gpus() -> int:
    """Return how many this process could use."""
    try:
        return int(importlib.import_module("cupy").cuda.runtime.getDeviceCount())
    except (ImportError, RuntimeError):
        return 0


def start_ray(settings: DriverSettings, scratch: Path) -> None:
    """Call on the main thread, after `import_ray`: Ray's processes die with the thread that started them."""
    import ray

    if settings.ray_address:
        ray.init(address=settings.ray_address, logging_level=logging.ERROR, log_to_driver=False)
        return
    ray.init(
        address="local",
        num_cpus=settings.cpus,
        num_gpus=settings.gpus or 0,
        resources={"TPU": 0},
        include_dashboard=False,
        object_store_memory=200 * 2**20,
        logging_level=logging.ERROR,
        log_to_driver=False,
        _temp_dir=str(scratch),
    )
    # It polls every worker's log ten times a second, for a driver that does not listen. `init` has no switch for it.
    own_ray: Any = ray._private.worker._global_node
    own_ray.kill_log_monitor(check_alive=False)


def restore_home() -> None:
    if REAL_HOME in os.environ:
        os.environ["HOME"] = os.environ[REAL_HOME]
