"""`pytrack info`."""

from __future__ import annotations

import argparse
import platform
from importlib.util import find_spec

from pytrack._core.kernels import instruction_set
from pytrack._version import VERSION
from pytrack.cli.process import Stop
from pytrack.sampling.threads import default_threads

_EXTRAS = {
    "czi": "pylibCZIrw",
    "distributed": "distributed",
    "napari": "napari",
    "nd2": "nd2",
    "video": "av",
    "xarray": "xarray",
    "zarr": "zarr",
}


def run(arguments: argparse.Namespace, stop: Stop) -> int:
    extras = [extra for extra, module in _EXTRAS.items() if find_spec(module)]
    print(f"version:         {VERSION}")
    print(f"instruction set: {instruction_set()}")
    print(f"threads:         {default_threads()}")
    print(f"python:          {platform.python_version()} on {platform.system()} {platform.machine()}")
    print(f"extras:          {', '.join(extras) or 'none'}")
    return 0
