"""Time `pytrack analyze` on 30 results of 100,000 spots each. For Linux."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytrack
from bench.scenes import Scene, make

SCENE = Scene(shape=(750, 256, 256), diffusion=(0.02, 0.8))
RESULTS, CORES = 30, 2


def main() -> None:
    result = pytrack.track(make(SCENE, 1)[0], duty_cycle=0, sweeps=24)
    print(f"{RESULTS} copies of {result}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        cells = Path(folder, "cells")
        result.save(cells / "0")
        for number in range(1, RESULTS):
            shutil.copytree(cells / "0", cells / str(number))
        for flags in ([], ["--where", "length >= 5"]):
            command = [sys.executable, "-m", "pytrack", "analyze", str(cells), "-o", f"{folder}/out", *flags]
            measured = subprocess.check_output(
                [sys.executable, "-m", "bench.stopwatch", str(CORES), *command]
            )
            seconds, peak_bytes = map(float, measured.split())
            print(
                f"{' '.join(['analyze', *flags]):32}{seconds:6.1f} s {peak_bytes / 1e6:6.0f} MB", flush=True
            )


if __name__ == "__main__":
    main()
