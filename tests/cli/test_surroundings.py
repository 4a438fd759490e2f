"""A run outlasts its terminal and its pipes, and says when memory is capped too low."""

import os
import signal
import subprocess
import sys
from functools import partial

import pytest

from tests.cli.running import LONG, QUICK, contents, finish, save_movie, signalled, started, wait_for_stage

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals, terminals and limits")


@pytest.fixture
def track(tmp_path):
    return "track", save_movie(tmp_path / "cell.tif"), "-o", tmp_path / "out"


@pytest.mark.parametrize("name", ["SIGHUP", "SIGUSR2"])
def test_a_hang_up_or_a_schedulers_notice_leaves_a_checkpoint(name, track):
    number = getattr(signal, name)
    done = signalled(
        number, *track, "--sweeps", 10**6, preexec_fn=partial(signal.signal, number, signal.SIG_DFL)
    )
    assert done.code == 128 + number
    assert set(contents(track[-1])) == {"checkpoint.npz"}


def test_under_nohup_a_hang_up_is_ignored(track):
    ignore = partial(signal.signal, signal.SIGHUP, signal.SIG_IGN)
    assert signalled(signal.SIGHUP, *track, *LONG, preexec_fn=ignore).code == 0


def test_a_run_finishes_though_its_pipes_have_closed(track):
    with started(*track, *LONG) as process:
        wait_for_stage(process, "warm-up")
        process.stdout.close()
        process.stderr.close()
        assert process.wait() == 0
    assert "summary.json" in contents(track[-1])


def test_a_run_finishes_though_its_terminal_has_closed(track):
    window, terminal = os.openpty()
    with started(*track, *LONG, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        os.read(window, 1)
        os.close(window)
        assert process.wait() == 0
    assert "summary.json" in contents(track[-1])


def test_a_run_finishes_with_no_streams_at_all(track):
    with started(*track, *QUICK, preexec_fn=partial(os.closerange, 0, 3)) as process:
        assert process.wait() == 0
    assert "summary.json" in contents(track[-1])


def test_an_answer_that_cannot_be_written_is_an_error():
    with open("/dev/full", "w") as full, started("info", stdout=full) as process:
        done = finish(process)
    assert done.code == 2
    assert "standard output" in done.err


@pytest.mark.parametrize(
    ("limit", "megabytes"), [("AS", 160), ("AS", 240), ("AS", 330), ("AS", 360), ("DATA", 150), ("DATA", 215)]
)
def test_a_cap_on_memory_gives_a_result_or_one_line(limit, megabytes, track):
    import resource

    cap = partial(resource.setrlimit, getattr(resource, f"RLIMIT_{limit}"), (megabytes << 20,) * 2)
    with started(*track, "--sweeps", 4, "--chains", 2, "--quiet", preexec_fn=cap) as process:
        done = finish(process)
    assert done.code == (0 if (track[-1] / "summary.json").exists() else 2)
    assert "memory" in done.err or (track[-1] / "report.html").exists()
    assert len(done.err.splitlines()) <= 1


def test_under_a_cap_the_sampler_is_loaded_before_the_movie_takes_any_room(track):
    import resource

    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (1 << 36,) * 2)
    command = [sys.executable, "-X", "importtime", "-m", "pytrack", *map(str, (*track, *QUICK))]
    imports = subprocess.run(command, preexec_fn=cap, capture_output=True, text=True, check=True).stderr
    assert imports.index("pytrack.api") < imports.index("tifffile")
