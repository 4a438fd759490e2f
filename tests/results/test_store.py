import errno
import json
import os
import time

import numpy as np
import pandas as pd
import pytest

import pytrack
from pytrack.results import store
from tests.results.handmade import brownian_tracks, filmed, result_of


@pytest.fixture(scope="module")
def result():
    return filmed(chains=2, jitter=0.1)[0]


@pytest.fixture(scope="module")
def other():
    return result_of(brownian_tracks(seed=5, count=10))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def report(text):
    return {"report.html": lambda path: path.write_text(text)}


def test_a_loaded_result_equals_the_saved_one(result, tmp_path):
    result.save(tmp_path)
    loaded = pytrack.load(tmp_path)
    assert loaded.tracks.equals(result.tracks)
    assert loaded.summary == result.summary
    np.testing.assert_equal(loaded.draws.parameters, result.draws.parameters)
    np.testing.assert_equal(vars(loaded.snapshots), vars(result.snapshots))
    assert len(loaded.draws) == 4
    assert all(loaded.draws.tracks(i).equals(result.draws.tracks(i)) for i in range(-1, 4))


def test_a_fresh_results_tracks_are_saved_as_the_caller_left_them(result, tmp_path):
    columns = {name: column.to_numpy() for name, column in result.tracks.items()}
    untouched, changed, replaced = (pytrack.Result(columns, result.summary, result.draws) for _ in range(3))
    changed.tracks["x"] = 1 / 3
    replaced.tracks = result.tracks[:5]
    expected = result.tracks, result.tracks.assign(x=0.3333333), result.tracks[:5]
    for each, tracks in zip((untouched, changed, replaced), expected, strict=True):
        each.save(tmp_path, overwrite=True)
        assert pytrack.load(tmp_path).tracks.equals(tracks)


def test_an_empty_result_has_the_header_alone(tmp_path):
    empty = result_of(brownian_tracks().head(0), diffusion=(), draws=0)
    empty.save(tmp_path)
    assert (tmp_path / "tracks.csv").read_text() == ",".join(empty.tracks) + "\n"
    loaded = pytrack.load(tmp_path)
    assert loaded.tracks.equals(empty.tracks)
    assert (len(loaded.draws), loaded.snapshots) == (0, None)


def test_equal_results_give_equal_bytes_on_any_day(result, tmp_path, monkeypatch):
    result.save(tmp_path / "first")
    monkeypatch.setattr(time, "time", lambda: 1e9)
    pytrack.load(tmp_path / "first").save(tmp_path / "second")
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


def test_the_summary_is_strict_json(other, tmp_path):
    summary = {"r_hat": np.float32("nan"), "ess": np.inf, "shape": (np.int64(3),), "path": tmp_path}
    pytrack.Result(other.tracks, summary, other.draws).save(tmp_path)
    saved = json.loads((tmp_path / "summary.json").read_text())
    assert saved == {"format": 1, "r_hat": None, "ess": None, "shape": [3], "path": str(tmp_path)}


def test_only_overwrite_replaces_a_result_and_other_files_stay(result, other, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    result.save(tmp_path, extra=report("earlier"))
    before = contents(tmp_path)
    with pytest.raises(pytrack.InputError, match="--overwrite"):
        other.save(tmp_path)
    assert contents(tmp_path) == before
    other.save(tmp_path, overwrite=True)
    assert pytrack.load(tmp_path).tracks.equals(other.tracks)
    assert sorted(contents(tmp_path)) == ["draws.npz", "notes.txt", "summary.json", "tracks.csv"]


def test_another_trackers_table_is_not_replaced_unasked(result, tmp_path):
    (tmp_path / "tracks.csv").write_text("mine")
    with pytest.raises(pytrack.InputError, match=r"already holds a tracks\.csv"):
        result.save(tmp_path)
    assert contents(tmp_path) == {"tracks.csv": b"mine"}


def test_an_unfinished_result_is_refused_by_load_and_replaced_by_save(result, other, tmp_path):
    result.save(tmp_path)
    (tmp_path / "summary.json").unlink()
    with pytest.raises(pytrack.InputError, match="no finished result"):
        pytrack.load(tmp_path)
    other.save(tmp_path)
    assert pytrack.load(tmp_path).tracks.equals(other.tracks)


def test_a_result_can_be_saved_over_the_folder_it_came_from(result, tmp_path):
    result.save(tmp_path)
    before = contents(tmp_path)
    loaded = pytrack.load(tmp_path)
    loaded.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    assert loaded.draws.tracks(0).equals(result.draws.tracks(0))


def test_a_full_disk_leaves_the_earlier_result_whole(result, other, tmp_path):
    def fill_the_disk(path):
        raise OSError(errno.ENOSPC, "No space left on device")

    result.save(tmp_path, extra=report("earlier"))
    before = contents(tmp_path)
    with pytest.raises(pytrack.InputError, match="No space left"):
        other.save(tmp_path, overwrite=True, extra={"report.html": fill_the_disk})
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing_move", range(8))
def test_a_save_stopped_at_any_move_never_shows_a_mixed_result(
    result, other, tmp_path, monkeypatch, failing_move
):
    result.save(tmp_path, extra=report("earlier"))
    before = contents(tmp_path)
    replace, moves = os.replace, iter(range(100))

    def replace_or_stop(source, destination):
        if store.is_finished(tmp_path):
            assert {name: (tmp_path / name).read_bytes() for name in before} == before
        if next(moves) == failing_move:
            raise KeyboardInterrupt
        replace(source, destination)

    monkeypatch.setattr(os, "replace", replace_or_stop)
    with pytest.raises(KeyboardInterrupt):
        other.save(tmp_path, overwrite=True, extra=report("later"))
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["summary.json", "../outside.txt", ""])
def test_an_extra_file_needs_a_plain_name_of_its_own(result, tmp_path, name):
    with pytest.raises(pytrack.InputError, match="extra file"):
        result.save(tmp_path, extra={name: print})


def test_draws_replaced_after_loading_are_not_mixed_in(result, other, tmp_path):
    result.save(tmp_path)
    loaded = pytrack.load(tmp_path)
    other.save(tmp_path, overwrite=True)
    with pytest.raises(pytrack.InputError, match="Load the result again"):
        loaded.draws.tracks(0)


def test_newer_formats_are_refused(result, tmp_path):
    result.save(tmp_path)
    np.savez(tmp_path / "draws.npz", format=2)
    with pytest.raises(pytrack.InputError, match=r"draws\.npz has format 2.*Upgrade"):
        pytrack.load(tmp_path)
    (tmp_path / "summary.json").write_text('{"format": 2}')
    with pytest.raises(pytrack.InputError, match=r"summary\.json has format 2.*Upgrade"):
        pytrack.load(tmp_path)


def test_pickled_arrays_are_never_opened(result, tmp_path):
    result.save(tmp_path)
    np.savez(tmp_path / "draws.npz", format=np.array(1, object))
    with pytest.raises(pytrack.InputError, match="allow_pickle=False"):
        pytrack.load(tmp_path)


@pytest.mark.parametrize("name", ["summary.json", "tracks.csv", "draws.npz"])
@pytest.mark.parametrize("damage", ["emptied", "cut short", "deleted"])
def test_a_damaged_file_is_named(result, tmp_path, name, damage):
    result.save(tmp_path)
    path = tmp_path / name
    if damage == "deleted":
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[: 0 if damage == "emptied" else 12])
    with pytest.raises(pytrack.InputError, match=name):
        pytrack.load(tmp_path)


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
def test_a_table_saved_again_by_a_spreadsheet_loads_the_same(result, tmp_path, separator, decimal):
    result.save(tmp_path)
    text = result.tracks.to_csv(
        index=False, sep=separator, decimal=decimal, float_format="%.10g", lineterminator="\r\n"
    )
    (tmp_path / "tracks.csv").write_bytes((text + separator * 3 + "\r\n").encode("utf-8-sig"))
    pd.testing.assert_frame_equal(pytrack.load(tmp_path).tracks, result.tracks)
