"""A result never passes for that of another movie."""

import json
import shutil
import signal
import sys

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import (
    LONG,
    QUICK,
    contents,
    finish,
    refusal,
    run,
    save_movie,
    started,
    tiny_movie,
    wait_for_stage,
)
from tests.stored.test_format_1 import FOLDER as STORED


@pytest.fixture
def tracked(tmp_path):
    """A movie, and the flags that resume its finished result."""
    movie = save_movie(tmp_path / "control" / "cell.tif")
    assert run("track", movie, "-o", tmp_path / "out", *QUICK).code == 0
    return movie, ("-o", tmp_path / "out", "--resume", *QUICK)


def test_a_finished_result_stands_for_its_movie_wherever_and_however_that_is_stored(tracked, tmp_path):
    movie, flags = tracked
    np.save(tmp_path / "moved.npy", tiny_movie())
    movie.unlink()
    for path in (tmp_path / "moved.npy", movie):
        assert "already finished" in run("track", path, *flags).out


def test_a_finished_result_is_refused_for_a_movie_that_differs_by_one_pixel_or_by_its_frames(
    tracked, tmp_path
):
    (movie, flags), before = tracked, contents(tmp_path / "out")
    assert "another part" in refusal("track", movie, *flags, "--frames", "1:")
    assert "no such file" in refusal("track", "elsewhere.tif", *flags)
    changed = tiny_movie().copy()
    changed[1, 2, 3] += 1
    assert "another movie" in refusal("track", save_movie(movie, changed), *flags)
    assert contents(tmp_path / "out") == before


def test_a_result_of_the_first_release_is_known_by_the_frames_that_it_kept(tmp_path):
    flags = "-o", shutil.copytree(STORED / "result", tmp_path / "out"), "--resume"
    assert "fingerprint" not in json.loads((flags[1] / "summary.json").read_text(encoding="utf-8"))["input"]
    assert run("track", STORED / "movie.npy", *flags).code == 0
    np.save(tmp_path / "other.npy", np.load(STORED / "movie.npy") + 1)
    assert "another movie" in refusal("track", tmp_path / "other.npy", *flags)


def test_another_mask_is_told_even_to_a_quiet_run(tracked, tmp_path):
    mask = save_movie(tmp_path / "mask.tif", tiny_movie()[0])
    assert "another --mask" in run("track", tracked[0], *tracked[1], "--mask", mask, "--quiet").err


def test_a_batch_neither_skips_another_movie_nor_gives_its_condition_to_the_result(tmp_path):
    def batch(condition, *flags):
        (tmp_path / "list.csv").write_text(f"movie,condition\n{condition}/cell.tif,{condition}\n")
        done = run("batch", tmp_path / "list.csv", "-o", tmp_path / "out", *QUICK, *flags)
        run("summarize", tmp_path / "out", "-o", tmp_path / "table.csv")
        return done.code, set(pd.read_csv(tmp_path / "table.csv").condition)

    for seed, condition in enumerate(("control", "treated")):
        save_movie(tmp_path / condition / "cell.tif", tiny_movie(seed))
    assert batch("control") == (0, {"control"})
    assert batch("treated") == (1, {"control"})
    assert batch("treated", "--overwrite") == (0, {"treated"})


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_checkpoint_belongs_to_the_movie_as_it_was_opened(tmp_path):
    flags = "-o", tmp_path / "out", "--resume", *LONG
    with started("track", save_movie(tmp_path / "m.tif"), *flags) as process:
        wait_for_stage(process)
        save_movie(tmp_path / "m.tif", tiny_movie(1))
        process.send_signal(signal.SIGTERM)
        finish(process)
    assert "different movie" in refusal("track", tmp_path / "m.tif", *flags)
    assert run("track", save_movie(tmp_path / "first.tif"), *flags).code == 0
