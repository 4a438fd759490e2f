"""Loading any library that was linked with -ffast-math leaves a process in this mode."""

import platform
import subprocess
import sys

import pytest

JOB = """
import ctypes, sys
import numpy as np, pandas as pd
import pytrack
from pytrack.results.pairing import nearby_spots

libm, environment = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
libm.fegetenv(environment)
environment[7] |= 0x8040  # MXCSR
libm.fesetenv(environment)
assert sys.float_info.min / 2 == 0

# Most are in frame 0, so the tree's first cut falls there.
frame = np.repeat([0, 9], [60, 20])
spots = pd.DataFrame({"frame": frame, "x": np.arange(80) % 9 * 3.0 + 1, "y": np.arange(80) // 9 * 3.0 + 1})
left, right, _ = nearby_spots(spots, spots, 2)
assert sorted(left) == sorted(right) == list(range(80))

movie, truth = pytrack.simulate(seed=1)
print(len(pytrack.track(movie, threads=1, sweeps=10).tracks) / len(truth))
"""


@pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"), reason="the mode is set by its bits"
)
def test_tracks_are_found_and_paired_where_subnormal_numbers_are_flushed_to_zero():
    done = subprocess.run([sys.executable, "-c", JOB], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(1, abs=0.05)
