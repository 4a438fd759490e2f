"""How many threads a run may use."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pytrack.checks import check_number

MAX_THREADS = 4096
SCHEDULER_LIMITS = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")


def check_threads(threads: Any) -> int:
    return check_number("threads", threads, 1, MAX_THREADS, whole=True) or default_threads()


def default_threads(root: Path = Path("/")) -> int:
    """The least of the CPU affinity, the job scheduler's allocation and the cgroup quotas under `root`."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [int(value) for name in SCHEDULER_LIMITS if (value := os.environ.get(name, "")).isdecimal()]
    for group in _cgroups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError, ZeroDivisionError):  # no quota
                quota, period = " ".join((group / name).read_text() for name in names).split()
                limits.append(math.ceil(int(quota) / int(period)))
    return min(limit for limit in limits if limit > 0)


def _cgroups(root: Path) -> set[Path]:
    """The folders of this process's CPU cgroups and of their ancestors, whose quotas bind it too."""
    mount = root / "sys/fs/cgroup"
    groups = {mount, mount / "cpu"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(path.lstrip("/"))
                groups |= {mount / controllers / group for group in (own, *own.parents)}
    return groups
