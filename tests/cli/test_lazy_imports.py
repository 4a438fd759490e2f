import subprocess
import sys

import numpy as np

import pytrack

PROGRAM = """
import sys
from pytrack.cli import main

assert main(["track", sys.argv[1], "-o", sys.argv[2], "--no-report", "--sweeps", "2"]) == 0
print([name for name in sys.modules if name.startswith(("numpy.f2py.", "scipy.spatial.transform."))])
from scipy.spatial.transform import Rotation
import numpy.testing

numpy.testing.assert_allclose(Rotation.identity().as_matrix(), numpy.eye(3))
"""


def test_a_run_leaves_unused_modules_unloaded_and_they_still_work(tmp_path):
    np.save(path := tmp_path / "movie.npy", pytrack.simulate(frames=6, height=32, width=32)[0])
    command = [sys.executable, "-c", PROGRAM, path, tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert done.stdout.splitlines()[-1] == "[]"
