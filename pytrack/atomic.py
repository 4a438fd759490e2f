"""Files that appear whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pytrack.errors import InputError


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` once the block ends without error.

    Missing folders are made. A failure to write, such as a full disk, raises `InputError`.
    """
    target = Path(os.path.expanduser(path))
    with explain_write_errors(target):
        _refuse_folder(target)
        if target.exists() and not target.is_file():
            yield target  # A pipe or a device must be written to, never replaced.
            return
        target = Path(os.path.realpath(target))
        with _drafts_for(target) as drafts:
            draft = drafts / target.name
            yield draft
            flush(draft)
            os.replace(draft, target)


def check_writable(path: Path) -> None:
    """Raise now what `whole_file` would raise after the work. Makes the file's folder, but not the file."""
    with explain_write_errors(path):
        _refuse_folder(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()


def _refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file instead.")


@contextmanager
def whole_files(folder: Path, names: Sequence[str], obsolete: Sequence[str] = ()) -> Iterator[Path]:
    """Yield a folder in which to write `names`, which then move into `folder` in that order.

    The last name marks the set as complete: its old copy leaves first and its new one comes last, so not
    even a killed process leaves it beside a mixed set. On any error the old files stay or come back.
    The `obsolete` names leave with the old set.
    """
    with explain_write_errors(folder), _drafts_for(folder / names[-1]) as drafts:
        for name in names:
            if (folder / name).is_dir():
                raise InputError(f"Cannot write {folder / name}: it is a folder. Move it away.")
        yield drafts
        for name in names:
            flush(drafts / name)
        retired = Path(tempfile.mkdtemp(dir=drafts))
        old = [name for name in (*reversed(names), *obsolete) if (folder / name).is_file()]
        _move_all(
            [(folder / name, retired / name) for name in dict.fromkeys(old)]
            + [(drafts / name, folder / name) for name in names]
        )


@contextmanager
def explain_write_errors(target: Path) -> Iterator[None]:
    """Turn the system's refusal to write into a message that names the user's path, not a draft's."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose a place that is writable and has free space."
        ) from error


@contextmanager
def _drafts_for(target: Path) -> Iterator[Path]:
    """A hidden folder beside the target, so that drafts keep their real names and renaming is atomic."""
    target.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".pytrack-draft-{zlib.crc32(os.fsencode(target.name)):08x}-"
    for left_by_a_killed_process in target.parent.glob(prefix + "*"):
        shutil.rmtree(left_by_a_killed_process, ignore_errors=True)
    drafts = Path(tempfile.mkdtemp(prefix=prefix, dir=target.parent))
    try:
        yield drafts
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def flush(path: Path) -> None:
    """Without this, a crash of the machine could leave the new name on an empty file."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, destination in moves:
            begun.append((source, destination))
            os.replace(source, destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not os.path.lexists(source):
                os.replace(destination, source)
        raise
