"""Puts off the modules that SciPy imports and pytrack never uses. They take a tenth of a small job."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import LazyLoader

UNUSED = frozenset({"numpy.f2py", "numpy.testing", "scipy.spatial.transform"})


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in UNUSED else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = LazyLoader(spec.loader)
        return spec


def put_off_unused() -> None:
    """Each is loaded when something first looks inside it."""
    sys.meta_path.insert(0, _Finder())
