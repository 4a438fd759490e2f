"""Counts each workload's instructions in the compiled core. Run as a module, it is what callgrind watches."""

from __future__ import annotations

import ctypes
import os
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.c_library import compile_library
from bench.workloads import WORKLOADS
from pytrack._core import kernels

# The core and the mathematics that it calls. Python and NumPy are left out, as their releases differ.
COUNTED = re.compile(r"pytrack/_core/|/libm[.-]")
SKIPPED = ("default rounds",)  # adds only Python to steps that are counted already


def instruction_set() -> str:
    """The fastest that valgrind runs."""
    return next(name for name in kernels.instruction_sets() if "avx512" not in name)


def toolchain() -> str:
    """What decides the counts, besides the source."""
    compiler = re.search(rb"(clang version|GCC:) [^\0]*", Path(kernels.__file__).read_bytes())
    name = compiler[0].decode() if compiler else "unknown compiler"
    return f"{platform.machine()}, {instruction_set()}, {name}"


def count_instructions() -> dict[str, int]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        markers = compile_library(Path(__file__).with_name("markers.c"), folder)
        callgrind = ["valgrind", "--tool=callgrind", "--quiet", "--instr-atstart=no", "--compress-strings=no"]
        subprocess.run(
            [*callgrind, f"--callgrind-out-file={folder}/step", sys.executable, "-m", __name__, markers],
            env=os.environ | {"PYTRACK_SIMD": instruction_set(), "OPENBLAS_NUM_THREADS": "1"},
            check=True,
        )
        counts = dict(read_dump(dump.read_text()) for dump in folder.glob("step.*"))
    return {name: counts[name] for name in WORKLOADS if name not in SKIPPED}


def read_dump(text: str) -> tuple[str, int]:
    """The step's name, and the instructions that ran in the counted objects themselves."""
    name, total, is_counted, is_call = "", 0, False, False
    for line in text.splitlines():
        if line.startswith("desc: Trigger: Client Request: "):
            name = line.split(": ", 3)[3]
        elif line.startswith("ob="):
            is_counted = bool(COUNTED.search(line))
        elif is_counted and not is_call and (cost := re.fullmatch(r"[-+*\d]+ (\d+)", line)):
            total += int(cost[1])
        is_call = line.startswith("calls=")  # the next line is the callee's cost, which is listed again there
    return name, total


def run_steps(markers: ctypes.CDLL) -> None:
    for name, workload in WORKLOADS.items():
        if name not in SKIPPED:
            step = workload()
            markers.start_step()
            step()
            markers.end_step(name.encode())


if __name__ == "__main__":
    run_steps(ctypes.CDLL(sys.argv[1]))
