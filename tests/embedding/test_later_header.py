"""A caller built against version 1 still works once the structs have grown."""

import re
import shutil
import sys
import sysconfig

import pytest

from tests.packaging.installing import ROOT, run

# Loads the rebuilt module in place of the package's own, and runs the other tests of the table on it.
ON_REBUILT = """
import importlib.util, sys, pytest
spec = importlib.util.spec_from_file_location("pytrack._core.capi", sys.argv[1])
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[2:]]))
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs a C compiler on Linux")
def test_a_library_whose_structs_have_new_fields_accepts_the_first_sizes(tmp_path):
    pytest.importorskip("Cython")
    headers = shutil.copytree(ROOT / "csrc", tmp_path / "csrc")
    header = (headers / "pytrack.h").read_text(encoding="utf-8")
    header, grown = re.subn(r"} pytrack_(movie|psf|prior);", r"double appended[3];\n\g<0>", header)
    assert grown == 3
    (headers / "pytrack.h").write_text(header, encoding="utf-8")
    source, module, python = tmp_path / "capi.c", tmp_path / "capi.so", sysconfig.get_path("include")
    directives = "boundscheck=False,wraparound=False,cdivision=True"
    run(
        sys.executable,
        "-m",
        "cython",
        "-3",
        "-X",
        directives,
        "pytrack/_core/capi.pyx",
        "-o",
        source,
        cwd=ROOT,
    )
    run("cc", "-shared", "-fPIC", "-w", f"-I{headers}", f"-I{python}", source, "-o", module, "-lm", cwd=ROOT)
    tests = [f"tests/embedding/test_{name}.py" for name in ("arguments", "cache")]
    assert " passed" in run(sys.executable, "-c", ON_REBUILT, module, *tests, cwd=ROOT)
