"""How many cores this process can keep busy."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])  # of cgroups 2 and 1


def usable_cpus(root: Path = Path("/")) -> int:
    """Return the cores that it may run on, or fewer under the CPU quota of a container or a systemd unit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min([cores, *_quotas(root)]))


def _quotas(root: Path) -> Iterator[float]:
    for folder in _control_groups(root):
        for names in _QUOTA_FILES:
            with contextlib.suppress(OSError):
                quota, period = " ".join((folder / name).read_text() for name in names).split()
                if quota.isdigit():  # otherwise it is max or -1
                    yield int(quota) / int(period)


def _control_groups(root: Path) -> Iterator[Path]:
    """Yield the folders of this process's groups and of those above, since the quota of each applies."""
    membership = root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, path = line.split(":", 2)
        group = PurePosixPath(path.lstrip("/"))
        if not controllers or "cpu" in controllers.split(","):
            yield from (root / "sys/fs/cgroup" / controllers / each for each in (group, *group.parents))
