import itertools
import json
import time
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import pytrack
from bench.scenes import SCENES, make
from pytrack.run.offline import Run
from pytrack.warmup import pilot
from tests.small_runs import SHAPE, assert_same, long_scene, quick, scene, stop_after

MOVIE, TRUTH = scene()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    stop_after(3, path := tmp_path_factory.mktemp("saved") / "run.npz")
    return path.read_bytes()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def resume(path, movie=MOVIE, **options):
    """With rounds of its own from the start, which a run that began afresh would lack."""
    with pytrack.Sampler(movie, checkpoint=path, sweeps=30, **options) as sampler:
        assert sampler.result().draws.parameters["spots"].shape[1] > 1
        while not sampler.done:
            sampler.step()
        return sampler.result()


@pytest.mark.parametrize(
    "options",
    [{}, {"preset": "paper"}, {"chains": 2, "states": 2, "drift": True, "fixed": {"survival": [0.9, 0.99]}}],
    ids=str,
)
def test_a_run_stopped_twice_resumes_on_other_threads_to_the_unbroken_result(options, path):
    movie, _ = long_scene()
    stop_after(1, path, movie, **options, threads=1)
    stop_after(4, path, movie, **options, threads=1)
    assert_same(resume(path, movie, **options, threads=2), quick(movie, **options, threads=1))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_stop_keeps_the_draws_that_were_yet_to_be_recorded(threads, path):
    def interrupt(stage, sweeps, total):
        if stage == "sampling" and sweeps == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        quick(checkpoint=path, threads=threads, progress=interrupt)
    assert_same(resume(path), quick(threads=threads))


def test_a_stop_after_the_last_round_keeps_every_round(path):
    stop_after(len(quick().draws.parameters["spots"].T), path)
    with pytrack.Sampler(MOVIE, checkpoint=path, sweeps=30) as sampler:
        assert sampler.done
    assert_same(resume(path), quick())


def looks_in_first_step(path, interrupted_at=None):
    """How often warm-up and the first round look for a stop. Ctrl-C can come at one of those looks."""
    looks = itertools.count(1)

    def is_set():
        if next(looks) == interrupted_at:
            raise KeyboardInterrupt

    stop = SimpleNamespace(is_set=is_set)
    with pytrack.Sampler(MOVIE, checkpoint=path, sweeps=30, threads=1, stop=stop) as sampler:
        sampler.step()
    return next(looks) - 1


def test_ctrl_c_inside_the_first_round_keeps_the_warm_up(path):
    whole = looks_in_first_step(None)
    with pytest.raises(KeyboardInterrupt):
        looks_in_first_step(path, interrupted_at=whole)
    assert looks_in_first_step(path) < whole / 10
    assert_same(quick(checkpoint=path), quick())


def test_a_run_that_just_vanishes_resumes_from_its_last_interval(path, monkeypatch):
    with pytrack.Sampler(MOVIE, checkpoint=path, sweeps=30) as sampler:
        sampler.step()
        sampler.step()
        assert not path.exists()
        monkeypatch.setattr(time, "monotonic", lambda now=time.monotonic: now() + 3600)
        sampler.step()
    assert_same(resume(path), quick())


def test_a_stop_before_warm_up_has_done_anything_leaves_no_checkpoint(path):
    stop_after(0, path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("make_movie", "options"),
    [
        (lambda: MOVIE, {"chains": 2, "initial_tracks": TRUTH}),
        (lambda: MOVIE, {"preset": "paper"}),
        (lambda: make(replace(SCENES["fibres"], shape=(32, 48, 48)), 1)[0], {"fixed": {"survival": 0.9}}),
        (lambda: np.concatenate([MOVIE] * 40), {}),
    ],
    ids=["plain", "paper", "detailed", "piloted"],
)
def test_a_run_stopped_after_every_step_of_warm_up_keeps_each(make_movie, options, path, monkeypatch):
    monkeypatch.setattr(pilot, "WINDOW_PIXELS", 0)
    movie, warm_up, steps = make_movie(), Run.warm_up, []
    unbroken = quick(movie, **options)

    def stopping(run, progress):
        warm_up(run, progress)
        steps.append(getattr(run.resumable, "step", "chains"))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Run, "warm_up", stopping)
        while "chains" not in steps and len(steps) < 20:
            with pytest.raises(KeyboardInterrupt):
                quick(movie, checkpoint=path, **options)
    assert len(set(steps)) == len(steps) > 5
    assert ("pilot" in steps) == (len(movie) > 400)
    assert_same(quick(movie, checkpoint=path, **options), unbroken)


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


def test_a_calibration_may_be_added_on_resuming(saved, path):
    path.write_bytes(saved)
    result = resume(path, pixel_size=0.1, frame_interval=0.1)
    assert result.summary["diffusion"]["unit"] == "µm²/s"


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("chain/0/spots/next", lambda links: links + 1000),
        ("chain/0/spots/frame", lambda frames: frames[::-1]),
        ("chain/0/spots/blur", lambda levels: levels + 9),
        ("chain/0/spots/x", lambda x: x[1:]),
        ("chain/0/parameters/background", lambda levels: levels[1:]),
        ("psf/radii", lambda radii: radii + 1000),
        ("sensor/usable", lambda usable: usable.T),
        ("consensus/centres/successors", lambda links: links + 10**6),
    ],
)
def test_arrays_that_the_core_could_not_use_are_refused(name, change, saved, path):
    path.write_bytes(saved)
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | {name: change(arrays[name])})
    with pytest.raises(pytrack.InputError, match="damaged"):
        quick(checkpoint=path)


def test_a_checkpoint_that_cannot_be_written_is_found_before_sampling(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file" / "run.npz"):
        with pytest.raises(pytrack.InputError, match="Cannot write"):
            pytrack.Sampler(MOVIE, checkpoint=path)
