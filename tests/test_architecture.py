"""What docs/architecture.md says of the source."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pytrack"
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def sources(*patterns):
    return {path: path.read_text(encoding="utf-8") for each in patterns for path in PACKAGE.rglob(each)}


def test_each_part_of_the_package_imports_only_those_below_it():
    rows = re.findall(r"(?m)^\| (`pytrack/.*?) \|", PAGE)
    depth = {name: row for row, cell in enumerate(rows) for name in re.findall(r"(\w+)(?:/|\.py)`", cell)}
    depth |= {"__init__": -1, "__main__": -1, "embedding": len(rows), "_version": len(rows)}
    upwards = [
        (path.name, imported)
        for path, text in sources("*.py").items()
        for imported in re.findall(r"(?:from|import) pytrack\.(\w+)", text)
        if depth[imported] < depth[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    ]
    assert upwards == []


def test_every_file_that_the_page_names_is_there():
    files = [
        path.as_posix() for top in ("pytrack", "csrc", "tests", "bench") for path in (ROOT / top).rglob("*")
    ]
    names = re.findall(r"`([\w/]+\.(?:py|pyx|pxd|h))`", PAGE)
    assert len(names) > 20
    assert [name for name in names if not any(file.endswith(f"/{name}") for file in files)] == []


def test_the_core_reaches_motion_and_shape_only_through_their_seams():
    seams = {
        "motion.pxd": r"\bmotion\.[a-z]\w*\b(?! cimport)|\.v[xy]\b",
        "psf.pxd": r"\bpsf\.(shape|radii|width)\b",
    }
    for seam, field in seams.items():
        readers = [
            path.name
            for path, text in sources("*.pyx", "*.pxd").items()
            if re.search(field, re.sub("#.*", "", text))
        ]
        assert readers == [seam]
