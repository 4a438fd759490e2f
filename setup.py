"""Builds the compiled core. Everything else about the package is in pyproject.toml."""

import os
import shlex
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
}
# No -march=native, so that wheels run anywhere, and no -ffast-math: NaN marks an ignored pixel.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"]
# Unlike CFLAGS, these come last, so they can undo the flags above. The linker gets them too.
LAST_FLAGS = shlex.split(os.environ.get("PYTRACK_CFLAGS", ""))
PUBLIC_HEADER = "csrc/pytrack.h"
JOBS = min(os.cpu_count() or 1, 8)


def files(folder: str, pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path(folder).glob(pattern))


def extension(source: str) -> Extension:
    name = source.removesuffix(".pyx").replace("/", ".")
    kernels = files("csrc", "*.c") if name == "pytrack._core.kernels" else []
    return Extension(
        name,
        [source, *kernels],
        include_dirs=["csrc"],
        libraries=[] if sys.platform == "win32" else ["m"],
        depends=files("csrc", "*.h"),
        extra_compile_args=FLAGS + LAST_FLAGS,
        extra_link_args=LAST_FLAGS,
    )


class BuildCore(build_ext):
    """Runs Cython only when there is something to compile, and puts the public header in the package."""

    def run(self) -> None:
        # Elsewhere, Cython's workers would run this file again.
        workers = JOBS if sys.platform == "linux" and sys.version_info < (3, 14) else 0
        generated = cythonize(
            self.extensions, build_dir="build/cython", compiler_directives=DIRECTIVES, nthreads=workers
        )
        sources = {module.name: module.sources for module in generated}
        for module in self.extensions:
            module.sources = sources[module.name]
        super().run()
        include = Path(self.get_ext_fullpath("pytrack._core.capi")).parents[1] / "include"
        self.mkpath(str(include))
        self.copy_file(PUBLIC_HEADER, str(include))


if __name__ == "__main__":
    setup(
        ext_modules=[extension(source) for source in files("pytrack/_core", "*.pyx")],
        cmdclass={"build_ext": BuildCore},
        options={"build_ext": {"parallel": JOBS}},
    )
