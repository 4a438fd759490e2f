"""The particle kernel's share of one core's measured peak, for each vector instruction set."""

from __future__ import annotations

import argparse
import ctypes
import tempfile
import time
import timeit
from pathlib import Path

from bench.c_library import compile_library
from bench.workloads import CLOUDS, PARTICLES, Step, particle_kernel
from pytrack._core.kernels import instruction_sets

FLAGS = {
    "avx512": ("-DLANES=16", "-mavx512f"),
    "avx2": ("-DLANES=8", "-mavx2", "-mfma"),
    "baseline": ("-DLANES=4",),
}
RADII = (2, 4, 7, 12)  # px: from the paper's patch to a blurred spot's
PEAK_STEPS = 2_000_000
# Two multiply-adds, for the match and the energy. The Gaussians, and the pixels that a particle visits only
# because its neighbours need them, count as overhead.
OPERATIONS_A_PIXEL = 4


def least_seconds(step: Step) -> float:
    return min(timeit.repeat(step, timer=time.process_time, repeat=50, number=1))


def peak_operations_per_second(instruction_set: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        flags = "-ffp-contract=fast", *FLAGS[instruction_set]
        library = compile_library(Path(__file__).with_suffix(".c"), Path(folder), *flags)
        multiply_add = ctypes.CDLL(str(library)).multiply_add
    multiply_add.argtypes, multiply_add.restype = (ctypes.c_long, ctypes.c_float), ctypes.c_double
    return multiply_add(PEAK_STEPS, 0.5) / least_seconds(lambda: multiply_add(PEAK_STEPS, 0.5))


def main() -> None:
    argparse.ArgumentParser(prog="python -m bench.peak", description=__doc__).parse_args()
    print(f"{'set':9}{'patch':>8}{'ns/particle':>13}{'GFLOP/s':>9}{'peak':>7}{'share':>7}")
    for name in (name for name in instruction_sets() if name in FLAGS):
        peak = peak_operations_per_second(name)
        for radius in RADII:
            side = 2 * radius + 1
            seconds = least_seconds(particle_kernel(name, radius)) / (CLOUDS * PARTICLES)
            rate = OPERATIONS_A_PIXEL * side**2 / seconds
            costs = f"{1e9 * seconds:13.1f}{rate / 1e9:9.1f}{peak / 1e9:7.1f}{rate / peak:7.0%}"
            print(f"{name:9}{f'{side}×{side}':>8}{costs}")


if __name__ == "__main__":
    main()
