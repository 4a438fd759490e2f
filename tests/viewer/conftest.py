import os
import shutil
import subprocess

import pytest


@pytest.fixture(scope="session")
def screen(tmp_path_factory):
    """A virtual one, since napari draws with OpenGL. It ends with this process, as Qt cannot outlive it."""
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    listening, telling = os.pipe()
    command = ["Xvfb", "-displayfd", str(telling), "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    server = subprocess.Popen([*command, "-terminate", "5"], pass_fds=[telling], **quiet)
    os.close(telling)
    with open(listening) as number, pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISPLAY", f":{number.readline().strip()}")
        for name in ("XDG_CONFIG_HOME", "XDG_CACHE_HOME"):
            patch.setenv(name, str(tmp_path_factory.mktemp("napari")))
        yield server
