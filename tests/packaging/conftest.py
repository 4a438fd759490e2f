import os
import sys
from pathlib import Path

import pytest

from tests.packaging.installing import ROOT, UNOPTIMISED, run


@pytest.fixture(scope="session")
def dist(tmp_path_factory):
    """What `make wheel` left in PYTRACK_DIST, or else the same build, unoptimised to be quick."""
    if sys.platform != "linux":
        pytest.skip("manylinux wheels are built on Linux")
    if "PYTRACK_DIST" in os.environ:
        return Path(os.environ["PYTRACK_DIST"]).resolve()
    folder = tmp_path_factory.mktemp("dist")
    run(ROOT / "tools" / "build_wheel.sh", folder, cwd=folder, PYTHON=sys.executable, **UNOPTIMISED)
    return folder


@pytest.fixture(scope="session")
def wheel(dist):
    (path,) = dist.glob("*.whl")
    return path


@pytest.fixture(scope="session")
def site(wheel, tmp_path_factory):
    """The installed wheel, for PYTHONPATH. Its dependencies are those of the tests."""
    folder = tmp_path_factory.mktemp("site")
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        folder,
        wheel,
        cwd=folder,
    )
    return folder
