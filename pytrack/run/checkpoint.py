"""A run between two rounds, on disk: a zip of NumPy arrays and one JSON tree that refers to them.

Format 1 stores the fields of the classes in `KINDS` by name. A release that renames or removes one must
raise the format and migrate; one that adds a field gives it a default.
"""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from dataclasses import asdict, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack._core.kernels import instruction_set
from pytrack._version import VERSION
from pytrack.atomic import whole_file
from pytrack.errors import InputError
from pytrack.model.camera import Camera
from pytrack.model.imaging.psf import Optics
from pytrack.model.model import Model
from pytrack.model.prior.field import Field
from pytrack.posterior.consensus import Consensus
from pytrack.posterior.record import Record, WholeDraw
from pytrack.run.offline import Chains, Run
from pytrack.sampling.sweep import Tally, Tuning
from pytrack.sampling.windows import State

FORMAT = 1
KINDS = {
    kind.__name__: kind
    for kind in (Chains, State, Model, Field, Optics, Camera, Tuning, Record, Consensus, WholeDraw, Tally)
}
RESTART = "Use --overwrite, or delete it, to start afresh."


def identity(run: Run, movie_fingerprint: str) -> dict[str, Any]:
    """What must be the same for a checkpoint to belong to a run."""
    given = None if run.given is None else _digest(run.given)
    found = {"movie": movie_fingerprint, "frames": [run.footage.shape[0], run.frame_step]}
    return json.loads(
        json.dumps(found | {"mask": _digest(run.inside), "initial_tracks": given} | asdict(run.settings))
    )


def save(path: Path, run: Run, run_identity: dict[str, Any]) -> None:
    assert run.chains is not None
    record = run.chains.record
    consensus = replace(record.consensus, centres=record.consensus.centres[: record.consensus.count])
    chains = replace(run.chains, record=replace(record, rows=np.array(record.rows), consensus=consensus))  # type: ignore[arg-type]
    arrays: dict[str, Any] = {}
    header = {"format": FORMAT, "version": VERSION, "instruction_set": instruction_set()}
    text = json.dumps(header | {"identity": run_identity, "chains": _pack(chains, arrays, {})})
    with whole_file(path) as draft, open(draft, "wb") as file:
        np.savez(file, tree=np.frombuffer(text.encode(), np.uint8), **arrays)


def restore(path: Path, run: Run, run_identity: dict[str, Any]) -> list[str]:
    """Put the checkpoint's chains in the run, and return any warnings."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            tree = json.loads(archive["tree"].tobytes())
            if tree["format"] > FORMAT:
                raise InputError(
                    f"The checkpoint {path} is from a newer pytrack ({tree['version']}). Upgrade."
                )
            if differing := [
                name for name, value in tree["identity"].items() if run_identity.get(name) != value
            ]:
                raise InputError(
                    f"The checkpoint {path} is of a run with a different {', '.join(differing)}. "
                    f"Resume with the same movie and settings. {RESTART}"
                )
            chains = _unpack(tree["chains"], dict(archive))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and NumPy each have many ways to report a damaged file
        raise InputError(f"The checkpoint {path} is damaged. {RESTART}") from error
    chains.record.rows = list(chains.record.rows)
    run.chains, run.is_resumable = chains, True
    if (tree["version"], tree["instruction_set"]) == (VERSION, instruction_set()):
        return []
    return [
        f"Resumed from pytrack {tree['version']} on {tree['instruction_set']}: the result is valid, "
        "but not bit-identical to that of an unbroken run."
    ]


def _digest(array: NDArray[Any]) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).view(np.uint8).data).hexdigest()


def _pack(value: Any, arrays: dict[str, Any], names: dict[int, str]) -> Any:
    """JSON, in which an object with one key says what its value stands for. Shared arrays are stored once."""
    if isinstance(value, np.ndarray):
        name = names.setdefault(id(value), f"array_{len(arrays)}")
        arrays[name] = value
        return {"array": name}
    if is_dataclass(value):
        return {
            type(value).__name__: {
                f.name: _pack(getattr(value, f.name), arrays, names) for f in fields(value)
            }
        }
    if isinstance(value, dict):
        kind = "counts" if isinstance(value, Counter) else "dict"
        return {kind: {key: _pack(each, arrays, names) for key, each in value.items()}}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [_pack(each, arrays, names) for each in value]}
    return value.item() if isinstance(value, np.generic) else value


def _unpack(tree: Any, arrays: dict[str, Any]) -> Any:
    if not isinstance(tree, dict):
        return tree
    [(kind, content)] = tree.items()
    if kind == "array":
        return arrays[content]
    if kind in ("list", "tuple"):
        return (list if kind == "list" else tuple)(_unpack(each, arrays) for each in content)
    members = {key: _unpack(each, arrays) for key, each in content.items()}
    return members if kind == "dict" else Counter(members) if kind == "counts" else KINDS[kind](**members)
