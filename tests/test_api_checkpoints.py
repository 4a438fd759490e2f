import json
import threading
from contextlib import suppress

import numpy as np
import pytest

import pytrack
from pytrack import api
from pytrack.posterior.record import Record
from pytrack.sampling import frames
from tests.small_runs import SHAPE, assert_same, quick, scene, short_warm_up

MOVIE, TRUTH = scene()


def stop_after(rounds, path, **options):
    stop = threading.Event()
    with (
        short_warm_up(),
        pytrack.Sampler(MOVIE, checkpoint=path, stop=stop, sweeps=30, **options) as sampler,
    ):
        for _ in range(rounds):
            sampler.step()
        stop.set()
        with pytest.raises(pytrack.Interrupted):
            sampler.result() if sampler.done else sampler.step()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    stop_after(3, path := tmp_path_factory.mktemp("saved") / "run.npz")
    return path.read_bytes()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def resume(path, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.delattr("pytrack.warmup.schedule.WarmUp.run")  # so that starting afresh cannot pass
        return quick(checkpoint=path, **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"preset": "paper"}, {"chains": 2, "states": 2, "drift": True, "fixed": {"survival": [0.9, 0.99]}}],
    ids=str,
)
def test_a_run_stopped_twice_resumes_on_other_threads_to_the_unbroken_result(options, path, monkeypatch):
    monkeypatch.setattr(frames, "WINDOW_PIXELS", 1)
    stop_after(1, path, **options, threads=1)
    stop_after(4, path, **options, threads=1)
    assert_same(resume(path, monkeypatch, **options, threads=2), quick(**options, threads=1))


def test_a_stop_after_the_last_round_keeps_every_round(path, monkeypatch):
    stop_after(len(quick().draws.parameters["spots"].T), path)
    with pytrack.Sampler(MOVIE, checkpoint=path, sweeps=30) as sampler:
        assert sampler.done
    assert_same(resume(path, monkeypatch), quick())


def test_ctrl_c_inside_the_first_round_keeps_the_warm_up(path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def make_record(*arguments, **options):
        patch.setattr("pytrack.sampling.rounds.Rounds.run", interrupt)
        return Record(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr("pytrack.run.offline.Record", make_record)
        with pytest.raises(KeyboardInterrupt):
            quick(checkpoint=path)
    assert_same(resume(path, monkeypatch), quick())


def test_a_run_that_just_vanishes_resumes_from_its_last_interval(path, monkeypatch):
    monkeypatch.setattr(api, "CHECKPOINT_SECONDS", -1)
    with short_warm_up(), pytrack.Sampler(MOVIE, checkpoint=path, sweeps=30) as sampler:
        sampler.step()
    assert_same(resume(path, monkeypatch), quick())


def test_a_stop_during_warm_up_leaves_no_checkpoint(path):
    stop_after(0, path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("movie", MOVIE + 1),
        ("frames", "1:"),
        ("mask", np.tri(*SHAPE[1:])),
        ("initial_tracks", TRUTH),
        ("seed", 1),
        ("chains", 2),
        ("sweeps", 31),
        ("duty_cycle", 0.5),
        ("psf_sigma", 1.3),
        ("motion", "velocity"),
        ("states", 2),
        ("drift", True),
        ("preset", "paper"),
        ("invert", True),
        ("fixed", {"survival": 0.9}),
    ],
)
def test_another_movie_or_setting_is_refused_by_name_and_the_checkpoint_stays(name, value, saved, path):
    path.write_bytes(saved)
    with pytest.raises(pytrack.InputError, match=rf"different [\w, ]*{name}"):
        quick(checkpoint=path, **{name: value})
    assert path.read_bytes() == saved


def test_a_calibration_may_be_added_on_resuming(saved, path, monkeypatch):
    path.write_bytes(saved)
    result = resume(path, monkeypatch, pixel_size=0.1, frame_interval=0.1)
    assert result.summary["diffusion"]["unit"] == "µm²/s"


def test_a_damaged_checkpoint_is_refused_or_its_damage_does_not_matter(saved, path):
    rng = np.random.default_rng(0)
    for content in (b"", b"text", saved[: len(saved) // 2], saved[:-1], bytes(len(saved))):
        path.write_bytes(content)
        with pytest.raises(pytrack.InputError, match="damaged"):
            pytrack.Sampler(MOVIE, checkpoint=path, sweeps=30)
    path.write_bytes(saved)
    with pytrack.Sampler(MOVIE, checkpoint=path, sweeps=30) as sampler:
        whole = sampler.result()
    for place in rng.integers(len(saved), size=40).tolist() + list(range(len(saved) - 150, len(saved))):
        path.write_bytes(saved[:place] + bytes([saved[place] ^ 0xFF]) + saved[place + 1 :])
        with suppress(pytrack.InputError), pytrack.Sampler(MOVIE, checkpoint=path, sweeps=30) as sampler:
            assert_same(sampler.result(), whole)


def test_a_file_that_is_no_checkpoint_is_refused_and_left_alone(tmp_path):
    np.save(path := tmp_path / "movie.npy", MOVIE)
    with pytest.raises(pytrack.InputError, match="checkpoint"):
        quick(checkpoint=path)
    assert np.array_equal(np.load(path), MOVIE)


def rewritten(saved, path, **changes):
    path.write_bytes(saved)
    with np.load(path) as archive:
        arrays = dict(archive)
    tree = json.loads(arrays["tree"].tobytes()) | changes
    np.savez(path, **arrays | {"tree": np.frombuffer(json.dumps(tree).encode(), np.uint8)})
    return path


def test_a_checkpoint_of_another_version_resumes_with_a_warning_and_a_newer_format_is_refused(saved, path):
    result = quick(checkpoint=rewritten(saved, path, version="0.0.1"))
    assert any("not bit-identical" in warning for warning in result.summary["diagnostics"]["warnings"])
    with pytest.raises(pytrack.InputError, match="newer"):
        quick(checkpoint=rewritten(saved, path, format=99))


def test_a_checkpoint_that_cannot_be_written_is_found_before_sampling(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file" / "run.npz"):
        with pytest.raises(pytrack.InputError, match="Cannot write"):
            pytrack.Sampler(MOVIE, checkpoint=path)
