import inspect
import json
import os
import signal
import sys

import numpy as np
import pandas as pd
import pytest
import tifffile

import pytrack
from pytrack.cli.arguments import SIMULATE_FLAGS, TRACK_FLAGS
from tests.cli.running import (
    LONG,
    QUICK,
    contents,
    finish,
    refusal,
    run,
    save_movie,
    signalled,
    started,
    tiny_movie,
)
from tests.io.movie_forms import FORMS

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, locks and limits")


@pytest.fixture(scope="module")
def movie(tmp_path_factory):
    return save_movie(tmp_path_factory.mktemp("movie") / "cell.tif")


@pytest.fixture(scope="module")
def clean(movie, tmp_path_factory):
    out = tmp_path_factory.mktemp("clean")
    assert run("track", movie, "-o", out, *QUICK).code == 0
    assert len(pd.read_csv(out / "tracks.csv")) > 0
    return contents(out)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results" / "out"


def test_flags_are_the_keywords_of_the_python_functions():
    python_only = {"movie", "fixed", "progress", "checkpoint", "stop"}
    assert set(TRACK_FLAGS) == set(inspect.signature(pytrack.track).parameters) - python_only
    assert set(SIMULATE_FLAGS) <= set(inspect.signature(pytrack.simulate).parameters)


def test_a_run_writes_its_files_and_says_what_it_found(out, tmp_path):
    notes = {"axes": "ZYX", "unit": "nm", "finterval": 0.02}
    tifffile.imwrite(tmp_path / "m.tif", tiny_movie(), imagej=True, resolution=(1 / 160,) * 2, metadata=notes)
    done = run("track", tmp_path / "m.tif", "-o", out, "--sweeps", 10)
    assert done.code == 0
    assert set(contents(out)) == {"tracks.csv", "draws.npz", "report.html", "summary.json"}
    for fact in ("7 frames (labelled Z)", "0.16 µm/px", "0.02 s/frame", "µm²/s", str(out / "report.html")):
        assert fact in done.out
    assert done.err  # the progress bar


def test_the_same_seed_gives_the_same_files_and_another_does_not(movie, clean, out):
    done = run("track", movie, "-o", out, *QUICK, "--quiet")
    assert (done.out, done.err) == ("", "")
    assert contents(out) == clean
    run("track", movie, "-o", out, *QUICK, "--seed", 1, "--overwrite")
    assert contents(out)["tracks.csv"] != clean["tracks.csv"]


@pytest.mark.parametrize("form", list(FORMS)[3::8])  # tests/io finds the same pixels in every form
def test_another_form_of_a_movie_gives_the_tracks_of_the_clean_file(form, clean, out, tmp_path):
    path, options = FORMS[form](tiny_movie(), tmp_path)
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert run("track", path, "-o", out, *flags, *QUICK, "--quiet").code == 0
    assert contents(out)["tracks.csv"] == clean["tracks.csv"]


def test_picked_frames_keep_the_numbering_of_the_file(movie, out):
    assert run("track", movie, "-o", out, "--frames", "-5::2", *QUICK).code == 0
    assert set(pd.read_csv(out / "tracks.csv").frame) == {2, 4, 6}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--pixel-size", "0,16"], "--pixel-size: must be a number above 0"),
        (["--frame-interval", "nan"], "--frame-interval: must be"),
        (["--duty-cycle", "2"], "from 0 to 1"),
        (["--sweeps", "0"], "whole number from 1"),
        (["--motion", "levy"], "invalid choice"),
        (["--frames", "3"], "A:B"),
        (["--frames", "50:"], "none of the 7 frames"),
        (["--channel", "GFP"], "no single channel"),
        (["--mask", "nowhere.png"], "nowhere.png: no such file"),
        (["--initial-tracks", "nowhere.csv"], "nowhere.csv"),
        (["--pixel", "1"], "unrecognized"),
    ],
)
def test_a_nonsense_option_gets_one_line_and_leaves_no_folder(movie, out, flags, cause):
    assert cause in refusal("track", movie, "-o", out, *flags)
    assert not out.parent.exists()


@pytest.mark.parametrize(
    ("length", "cause"), [(None, "no such file"), (2, "known format"), (3000, "truncated")]
)
def test_a_missing_or_damaged_movie_gets_one_line(movie, out, tmp_path, length, cause):
    if length:
        (tmp_path / "bad.tif").write_bytes(movie.read_bytes()[:length])
    with started("track", tmp_path / "bad.tif", "-o", out) as process:
        done = finish(process)
    (line,) = done.err.splitlines()
    assert done.code == 2
    assert cause in line


@pytest.mark.parametrize("kind", ["single frame", "constant"])
def test_a_movie_with_nothing_to_link_gets_a_message_or_a_result_without_steps(kind, out, tmp_path):
    pixels = tiny_movie()[0] if kind == "single frame" else np.full_like(tiny_movie(), 100)
    done = run("track", save_movie(tmp_path / "m.tif", pixels), "-o", out, "--sweeps", 10)
    if done.code == 0:
        assert json.loads((out / "summary.json").read_text())["diffusion"] is None
    else:
        assert (done.code, len(done.err.splitlines())) == (2, 1)


def test_only_overwrite_replaces_a_result_and_only_by_a_whole_one(movie, clean, out):
    run("track", movie, "-o", out, *QUICK)
    assert "--overwrite" in refusal("track", movie, "-o", out, *QUICK, "--seed", 1)
    assert "no such file" in refusal("track", "nowhere.tif", "-o", out, "--overwrite")
    done = run("track", movie, "-o", out, *QUICK, "--seed", 1, "--resume")
    assert done.code == 0
    assert "another --seed" in done.err
    assert contents(out) == clean


def test_a_folder_that_cannot_be_written_is_found_before_the_movie_is_opened(movie):
    assert "Cannot write" in refusal("track", "nowhere.tif", "-o", movie / "out")


def test_a_failed_report_does_not_cost_the_result(movie, clean, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "pytrack.report", None)  # as if its libraries were broken
    done = run("track", movie, "-o", out, "--sweeps", 10, "--quiet")
    assert "report could not be made" in done.err
    assert contents(out) == clean


def test_without_a_report_no_matplotlib_or_pandas_loads_and_blas_has_one_thread(movie, out, monkeypatch):
    for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(name)
    script = (
        "import sys, threadpoolctl, pytrack.cli; assert 'numpy' not in sys.modules; pytrack.cli.main(); "
        "threads = [pool['num_threads'] for pool in threadpoolctl.threadpool_info()]; "
        "print(bool({'matplotlib', 'pandas'} & set(sys.modules)), max(threads, default=1))"
    )
    with started("track", movie, "-o", out, *QUICK, "--quiet", python=("-c", script)) as process:
        assert finish(process).out == "False 1\n"


def test_the_summary_prints_in_an_ascii_locale(movie, out):
    with started("track", movie, "-o", out, *QUICK, env={"PYTHONIOENCODING": "ascii"}) as process:
        assert finish(process).code == 0


@posix_only
def test_a_full_disk_gets_one_line_and_keeps_the_earlier_result(movie, clean, out):
    import resource

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    run("track", movie, "-o", out, *QUICK)
    with started(
        "track", movie, "-o", out, *QUICK, "--overwrite", "--quiet", preexec_fn=fill_disk
    ) as process:
        done = finish(process)
    assert (done.code, len(done.err.splitlines())) == (2, 1)
    assert "Cannot write" in done.err
    assert contents(out) == clean


@posix_only
def test_a_second_run_stays_out_of_a_folder_in_use(movie, out):
    with started("track", movie, "-o", out, "--sweeps", 10**6) as first:
        first.stderr.read(1)
        assert "Another run" in refusal("track", movie, "-o", out, "--resume")


@posix_only
def test_a_run_that_is_stopped_and_killed_resumes_to_the_unbroken_result(movie, out, tmp_path):
    command = ("track", movie, "-o", out, *LONG)
    terminated = signalled(signal.SIGTERM, *command)
    assert terminated.code == 143
    assert "--resume" in terminated.err
    stopped = contents(out)
    assert set(stopped) == {"checkpoint.npz"}

    assert "unfinished" in refusal(*command)
    assert "seed" in refusal(*command, "--resume", "--seed", 1)
    other = save_movie(tmp_path / "other.tif", tiny_movie(seed=1))
    assert "movie" in refusal("track", other, *command[2:], "--resume")
    assert "no such file" in refusal("track", "nowhere.tif", "-o", out, "--overwrite")
    assert contents(out) == stopped

    assert signalled(signal.SIGINT, *command, "--resume").code == 130
    assert signalled(signal.SIGKILL, *command, "--resume").code == -signal.SIGKILL
    assert run(*command, "--resume").code == 0
    assert run("track", movie, "-o", tmp_path / "unbroken", *LONG, "--resume").code == 0
    assert contents(out) == contents(tmp_path / "unbroken")


@posix_only
def test_a_stop_during_warm_up_says_that_nothing_is_saved(out, tmp_path):
    crowd, _ = pytrack.simulate(density=0.02)  # slow to warm up
    done = signalled(
        signal.SIGTERM,
        "track",
        save_movie(tmp_path / "crowd.tif", crowd),
        "-o",
        out,
        *QUICK,
        during="warm-up",
    )
    assert done.code == 143
    assert "Nothing is saved" in done.err
    assert not out.exists()


def test_resume_removes_a_checkpoint_only_if_the_result_came_after_it(movie, out):
    run("track", movie, "-o", out, *QUICK)
    checkpoint, finished = out / "checkpoint.npz", (out / "summary.json").stat().st_mtime
    checkpoint.touch()
    os.utime(checkpoint, (finished + 9, finished + 9))
    assert "--resume --overwrite" in run("track", movie, "-o", out, "--resume").out
    os.utime(checkpoint, (finished - 9, finished - 9))
    run("track", movie, "-o", out, "--resume")
    assert not checkpoint.exists()
