"""A stopped run on disk: a zip of the named arrays of schema.py, and a JSON header."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack._core.kernels import instruction_set
from pytrack._version import VERSION
from pytrack.atomic import whole_file
from pytrack.errors import InputError
from pytrack.model.tracks import Spots
from pytrack.run.checkpoint import format_1, schema
from pytrack.run.job import Job
from pytrack.run.offline import Chains, Warming

FORMAT = 2
HEADER = "tree"  # every release looks under this name, so that it can tell a newer format from damage
RESTART = "Use --overwrite, or delete it, to start afresh."
# The bytes by which every format knows its initial tracks, whatever becomes of the core's struct.
HASHED_SPOT = np.dtype(
    {
        "names": ["frame", "next", "x", "y", "lit"],
        "formats": ["<i4", "<i4", "<f4", "<f4", "u1"],
        "offsets": [0, 4, 8, 12, 34],
        "itemsize": 36,
    }
)


def identity(job: Job, movie_fingerprint: str) -> dict[str, Any]:
    """What must be the same for a checkpoint to belong to a run."""
    found = {
        "movie": movie_fingerprint,
        "frames": [job.source.shape[0], job.frame_step],
        "mask": _digest(job.outline.field.inside),
        "initial_tracks": None if job.given is None else _digest(_as_hashed(job.given)),
    }
    return json.loads(json.dumps(found | asdict(job.settings)))


def save(path: Path, run: Chains | Warming, run_identity: dict[str, Any]) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "instruction_set": instruction_set(),
        "identity": run_identity,
    }
    arrays = schema.to_arrays(run)
    arrays[HEADER] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with whole_file(path) as draft, open(draft, "wb") as file:
        np.savez(file, **arrays)


def load(path: Path, job: Job, run_identity: dict[str, Any]) -> tuple[Chains | Warming, list[str]]:
    """The run, and any warnings."""
    with _opened(path) as (header, archive):
        _check_header(path, header, run_identity)
        arrays = format_1.convert(header, archive) if header["format"] == 1 else archive
        run = schema.from_arrays(arrays, job.outline, [step.name for step in job.warm_up_steps])
    made_by = header["format"], header["version"], header["instruction_set"]
    if made_by == (FORMAT, VERSION, instruction_set()):
        return run, []
    return run, [
        f"Resumed from a checkpoint of pytrack {header['version']} (format {header['format']}) on "
        f"{header['instruction_set']}: the result is valid, but not bit-identical to that of an unbroken run."
    ]


def identity_of(path: Path) -> dict[str, Any]:
    """That of the run that it belongs to."""
    with _opened(path) as (header, _):
        return dict(header.get("identity", {}))


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], schema.Stored]]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            yield json.loads(archive[HEADER].tobytes()), archive
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and NumPy each have many ways to report a damaged file
        raise InputError(f"The checkpoint {path} is damaged. {RESTART}") from error


def _check_header(path: Path, header: dict[str, Any], run_identity: dict[str, Any]) -> None:
    if header["format"] > FORMAT:
        raise InputError(f"The checkpoint {path} is from a newer pytrack ({header['version']}). Upgrade.")
    stored = header["identity"]  # it lacks the settings that came later, whose default is None
    if differing := [name for name in stored | run_identity if run_identity.get(name) != stored.get(name)]:
        raise InputError(
            f"The checkpoint {path} is of a run with a different {', '.join(differing)}. "
            f"Resume with the same movie and settings. {RESTART}"
        )


def _as_hashed(given: Spots) -> NDArray[Any]:
    rows = np.zeros(len(given), HASHED_SPOT)
    for name in HASHED_SPOT.names or ():
        rows[name] = given[name]
    return rows


def _digest(array: NDArray[Any]) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).view(np.uint8).data).hexdigest()
