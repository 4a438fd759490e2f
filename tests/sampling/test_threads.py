import os
import subprocess
import sys
from pathlib import Path

import pytest

import pytrack
from pytrack.sampling.threads import SCHEDULER_LIMITS, default_threads

PATIENCE = 300  # s before a hang fails
SCENE = """
import pytrack
movie, _ = pytrack.simulate(frames=7, height=24, width=28, density=0.005)
options = {"sweeps": 10, "chains": 2, "threads": 2}
"""


@pytest.fixture
def big_node(monkeypatch, tmp_path):
    """64 cores with no limit; returns the root of its file system."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in SCHEDULER_LIMITS:
        monkeypatch.delenv(name, raising=False)
    return tmp_path


def lay_out(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def python(code, **variables):
    env = os.environ | {"PYTHONPATH": str(Path(pytrack.__file__).parents[1])} | variables
    return subprocess.check_output([sys.executable, "-c", code], env=env, text=True, timeout=PATIENCE).split()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_threads_follow_the_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert default_threads() == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(
    "name", ["SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC"]
)
def test_threads_follow_the_scheduler_unless_it_says_nonsense(name, big_node, monkeypatch):
    for value, expected in {"3": 3, "100": 64, "0": 64, "-2": 64, "": 64, "4(x2)": 64, "²": 64}.items():
        monkeypatch.setenv(name, value)
        assert default_threads(big_node) == expected


@pytest.mark.parametrize(
    ("quota", "expected"), [("250000 100000\n", 3), ("5000 100000\n", 1), ("max 100000\n", 64), ("", 64)]
)
def test_threads_follow_a_containers_quota(quota, expected, big_node):
    lay_out(big_node, {"sys/fs/cgroup/cpu.max": quota})
    assert default_threads(big_node) == expected


def test_threads_follow_the_tightest_quota_above_the_process_and_no_other(big_node):
    quotas = {"jobs": "800000", "jobs/7": "400000", "jobs/7/step": "max", "jobs/8": "100000"}
    lay_out(big_node, {f"sys/fs/cgroup/{job}/cpu.max": f"{quota} 100000\n" for job, quota in quotas.items()})
    lay_out(big_node, {"proc/self/cgroup": "0::/jobs/7/step\n"})
    assert default_threads(big_node) == 4


def test_threads_follow_a_quota_of_cgroups_version_1(big_node):
    for job, quota in {"": "-1", "7": "300000", "8": "100000"}.items():
        files = {"cpu.cfs_quota_us": quota, "cpu.cfs_period_us": "100000"}
        lay_out(big_node / "sys/fs/cgroup/cpu,cpuacct" / job, files)
    lay_out(big_node, {"proc/self/cgroup": "5:cpuset:/8\n4:cpu,cpuacct:/7\n0::/\n"})
    assert default_threads(big_node) == 3


def test_every_blas_has_one_thread_while_sampling_and_its_own_number_after():
    code = """
import threading, threadpoolctl

def counts():
    return {library["num_threads"] for library in threadpoolctl.threadpool_info()}

class Spy(threading.Event):
    seen, looks = set(), 0
    def is_set(self):
        self.looks += 1
        if self.looks % 10 == 0:
            self.seen |= counts()
        return False

before = counts()
pytrack.track(movie, stop=Spy(), **options)
print(counts() == before, *Spy.seen)
"""
    assert python(SCENE + code, OPENBLAS_NUM_THREADS="2") == ["True", "1"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_child_forked_between_rounds_finishes_the_run_as_its_parent_does():
    code = """
import os, zlib
sampler = pytrack.Sampler(movie, **options)
sampler.step()
child = os.fork()
while not sampler.done:
    sampler.step()
tracks = sampler.result().tracks
if child:
    assert os.waitpid(child, 0)[1] == 0
print(len(tracks), zlib.crc32(tracks.to_csv().encode()))
"""
    spots, checksum, *parents = python(SCENE + code)
    assert int(spots) > 0
    assert parents == [spots, checksum]
