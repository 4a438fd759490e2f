import os
import signal
import socket
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import (
    LONG,
    PATIENCE,
    QUICK,
    finish,
    refusal,
    run,
    save_movie,
    started,
    tiny_movie,
    wait_for,
)

psutil = pytest.importorskip("psutil")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def movies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("movies")
    return [save_movie(folder / f"{name}.tif", tiny_movie(seed)) for seed, name in enumerate("ab")]


@pytest.fixture(scope="module")
def unbroken(movies, tmp_path_factory):
    """The tracks of each movie, from `pytrack track` alone."""
    folder = tmp_path_factory.mktemp("unbroken")
    for movie in movies:
        assert run("track", movie, "-o", folder / movie.stem, *LONG).code == 0
    return tracks_in(folder)


@pytest.fixture
def cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=50, **local) as cluster:
        yield cluster


def tracks_in(folder):
    return {path.parent.name: path.read_bytes() for path in folder.glob("*/tracks.csv")}


def worker_of(parent_id, other_than=None):
    """The first of the process's descendants that tracks a movie."""

    def find():
        for child in psutil.Process(parent_id).children(recursive=True):
            with suppress(psutil.Error):
                if child != other_than and "pytrack.cli.worker" in " ".join(child.cmdline()):
                    return child
        return None

    return wait_for(find)


def test_a_bad_movie_fails_alone_and_a_rerun_does_only_what_is_left(movies, tmp_path):
    save_movie(tmp_path / "left.tif", np.arange(28) * np.ones((24, 1)) < 14)
    (tmp_path / "list.csv").write_text(
        f"movie,name,condition,mask\nlate.tif,,drug,left.tif\n{movies[0]},one,none,\n"
    )
    out = tmp_path / "out"
    command = (
        "batch",
        tmp_path / "list.csv",
        "-o",
        out,
        *QUICK,
        "--pixel-size",
        0.1,
        "--frame-interval",
        0.02,
    )
    first = run(*command)
    assert first.code == 1
    assert "late failed" in first.err
    assert "1 finished, 0 done before, 1 failed" in first.out
    assert "late has no finished result" in run("summarize", out, "-o", tmp_path / "table.csv").err

    written = (out / "one" / "summary.json").stat().st_mtime_ns
    save_movie(tmp_path / "late.tif")
    second = run(*command)
    assert second.code == 0
    assert "1 finished, 1 done before, 0 failed" in second.out
    assert (out / "one" / "summary.json").stat().st_mtime_ns == written
    masked, whole = (pd.read_csv(out / name / "tracks.csv") for name in ("late", "one"))
    assert not (masked.x > 16).any()
    assert (whole.x > 16).any()
    run("summarize", out, "-o", tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv").query("level == 'movie'")
    assert dict(zip(table.name, table.condition, strict=True)) == {"late": "drug", "one": "none"}
    assert table.unit.iloc[-1] == "µm²/s"


def test_what_would_fail_every_movie_is_refused_before_any_work(movies, tmp_path):
    out = tmp_path / "out"
    assert "collide" in refusal("batch", movies[0], tmp_path / "A.tif", "-o", out)
    assert "--states" in refusal("batch", *movies, "-o", out, "--states", 0)
    assert "Brownian" in refusal("batch", *movies, "-o", out, "--states", 2, "--motion", "velocity")
    assert "psf_sigma" in refusal("batch", *movies, "-o", out, "--psf-sigma", 40)
    assert "no such file" in refusal("batch", *movies, "-o", out, "--mask", "nowhere.png")
    assert "Cannot write" in refusal("batch", *movies, "-o", movies[0] / "out")
    assert not out.exists()


@posix_only
def test_a_stopped_batch_and_a_killed_worker_lose_nothing(movies, unbroken, tmp_path):
    command = ("batch", *movies, "-o", tmp_path, *LONG, "--jobs", 1)
    with started(*command) as batch:
        wait_for((tmp_path / "a").exists)
        batch.send_signal(signal.SIGTERM)
        assert finish(batch).code == 143
    assert not tracks_in(tmp_path)
    with started(*command) as batch:
        worker_of(batch.pid).kill()
        assert finish(batch).code == 0
    assert tracks_in(tmp_path) == unbroken


@posix_only
def test_a_movie_that_keeps_killing_its_worker_fails_alone(movies, tmp_path):
    with started("batch", *movies, "-o", tmp_path, *QUICK, "--jobs", 1) as batch:
        first = worker_of(batch.pid)
        first.kill()
        worker_of(batch.pid, other_than=first).kill()
        done = finish(batch)
    assert done.code == 1
    assert "a failed" in done.err
    assert "signal 9" in done.err
    assert set(tracks_in(tmp_path)) == {"b"}


@posix_only
def test_a_worker_does_not_outlive_a_killed_batch(movies, tmp_path):
    with started("batch", movies[0], "-o", tmp_path, "--sweeps", 10**6) as batch:
        worker = worker_of(batch.pid)
        wait_for((tmp_path / "a").exists)

    def has_left():
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    assert wait_for(has_left)


@posix_only
@pytest.mark.slow
def test_on_dask_a_stop_a_killed_worker_and_a_bad_movie_lose_nothing_else(
    movies, unbroken, cluster, tmp_path
):
    out, (nanny,) = tmp_path / "out", cluster.workers.values()
    command = (
        "batch",
        *movies,
        tmp_path / "gone.tif",
        "-o",
        out,
        *LONG,
        "--scheduler",
        cluster.scheduler_address,
    )
    with started(*command) as batch:
        worker = worker_of(nanny.pid)
        batch.send_signal(signal.SIGINT)
        assert finish(batch).code == 130
    assert not worker.is_running()
    assert not tracks_in(out)
    with started(*command) as batch:
        worker_of(nanny.pid)
        psutil.Process(nanny.pid).kill()
        done = finish(batch)
    assert done.code == 1
    assert "gone failed" in done.err
    assert tracks_in(out) == unbroken


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_named(movies, tmp_path):
    pytest.importorskip("distributed")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert address in refusal("batch", *movies, "-o", tmp_path / "out", "--scheduler", address)
    assert not (tmp_path / "out").exists()


def test_a_scheduler_without_dask_gives_the_install_command(movies, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install distributed" in refusal("batch", *movies, "-o", tmp_path, "--scheduler", "unused")


@pytest.mark.skipif(sys.platform != "linux", reason="looks at /proc")
def test_a_worker_reads_nothing_from_standard_input_while_it_works(movies, tmp_path):
    with started("batch", movies[0], "-o", tmp_path, "--sweeps", 10**6) as batch:
        worker = worker_of(batch.pid)
        wait_for(lambda: worker.num_threads() > 1)
        assert os.readlink(f"/proc/{worker.pid}/fd/0") == os.devnull
    worker.wait(PATIENCE)
