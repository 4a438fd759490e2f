"""Run the command, in this process or in one of its own, on a tiny movie."""

import io
import os
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import tifffile

import pytrack
from pytrack.cli import main

QUICK = ("--sweeps", 10, "--no-report")
LONG = ("--sweeps", 1000, "--no-report")  # long enough to be caught in the middle
PATIENCE = 120  # s before a test gives up on what should come at once


@cache
def tiny_movie(seed=0):
    movie, _ = pytrack.simulate(frames=7, height=24, width=28, density=0.005, seed=seed)
    return np.clip(np.rint(movie), 0, 4095).astype(np.uint16)


def save_movie(path, movie=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, tiny_movie() if movie is None else movie, photometric="minisblack")
    return path


def run(*words):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = main([str(word) for word in words])
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


def refusal(*words):
    """The one line with which the command refuses these arguments."""
    done = run(*words)
    assert (done.code, done.out) == (2, "")
    (line,) = done.err.splitlines()
    return line


@contextmanager
def started(*words, python=("-m", "pytrack"), env=None, **settings):
    command = [sys.executable, *python, *map(str, words)]
    env = {**os.environ, "PYTHONPATH": str(Path(pytrack.__file__).parents[1]), **(env or {})}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=env, encoding="utf-8", **pipes | settings) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    out, err = process.communicate(timeout=PATIENCE)
    assert "Traceback" not in err, err
    return SimpleNamespace(code=process.returncode, out=out, err=err)


def wait_for_stage(process, stage="sampling"):
    """By the progress bar's label."""
    shown = ""
    while not shown.endswith(stage):
        shown += (letter := process.stderr.read(1))
        assert letter, shown


def signalled(number, *words, during="sampling", **settings):
    with started(*words, **settings) as process:
        wait_for_stage(process, during)
        process.send_signal(number)
        return finish(process)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
