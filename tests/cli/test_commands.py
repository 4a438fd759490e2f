import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

import pytrack
from pytrack.cli.arguments import SIMULATE_FLAGS, TRACK_FLAGS
from tests.cli.running import QUICK, contents, refusal, run, save_movie

SCENE = ("--frames", 8, "--height", 32, "--width", 40, "--density", 0.003, "--photons", 2000)


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracked")
    assert run("simulate", "-o", folder / "m.tif", *SCENE).code == 0
    assert run("track", folder / "m.tif", "-o", folder / "out", "--sweeps", 50, "--no-report").code == 0
    return folder


def measures(*words):
    return json.loads(run("score", *words, "--json").out)


def test_a_simulated_movie_is_tracked_and_scored_against_its_truth(tracked):
    assert measures(tracked / "out", tracked / "m_truth.csv")["jsc"] > 0.8
    assert re.search(r"^ospa +0\.0000", run("score", tracked / "out", tracked / "out").out)


@pytest.mark.parametrize("tool", ["trackmate", "isbi", "saspt"])
def test_an_export_scores_as_the_result_it_came_from(tracked, tool, tmp_path):
    assert run("export", tracked / "out", "--to", tool, "-o", tmp_path / "tracks").code == 0
    assert measures(tmp_path / "tracks", tracked / "out")["jsc"] == 1


def test_export_explains_what_it_cannot_do(tracked, tmp_path):
    out, before = tracked / "out", contents(tracked / "out")
    assert "calibration" in refusal("export", out, "--to", "spot-on", "-o", tmp_path / "t.csv")
    assert "trackmate" in refusal("export", out, "--to", "excel", "-o", tmp_path / "t.csv")
    assert "no finished result" in refusal("export", tmp_path, "--to", "isbi", "-o", tmp_path / "t.xml")
    assert "part of a result" in refusal("export", out, "--to", "saspt", "-o", out / "tracks.csv")
    assert (contents(out), contents(tmp_path)) == (before, {})


def test_export_replaces_an_earlier_export_but_no_other_file(tracked, tmp_path):
    command = ("export", tracked / "out", "-o", tmp_path / "tracks", "--to")
    (tmp_path / "tracks").write_text("particle,frame,x,y\n")
    assert "--overwrite" in refusal(*command, "isbi")
    assert run(*command, "isbi", "--overwrite").code == 0
    assert [run(*command, tool).code for tool in ("trackmate", "saspt", "isbi")] == [0, 0, 0]
    assert "is a movie" in refusal(*command[:3], tracked / "m.tif", "--to", "isbi", "--overwrite")


def test_export_pools_several_results(tracked, tmp_path):
    for count in (1, 2):
        run("export", *[tracked / "out"] * count, "--to", "saspt", "-o", tmp_path / f"{count}.csv")
    one, two = (pytrack.read_tracks(tmp_path / f"{count}.csv").particle.nunique() for count in (1, 2))
    assert two == 2 * one > 0


def test_trackmate_finds_a_movie_that_was_named_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.chdir(save_movie(tmp_path / "movies" / "m.tif").parent)
    assert run("track", "m.tif", "--output=~/out", *QUICK).code == 0
    monkeypatch.chdir(tmp_path)
    assert "slices" in run("export", "out", "--to", "trackmate", "-o", "t.xml").out
    image = ElementTree.parse("t.xml").find(".//ImageData")
    assert Path(image.get("folder"), image.get("filename")) == tmp_path / "movies" / "m.tif"


def test_simulate_writes_the_movie_of_the_python_function(tracked, tmp_path):
    movie, _ = pytrack.simulate(frames=8, height=32, width=40, density=0.003, photons=2000)
    run("simulate", "-o", tmp_path / "m.npy", *SCENE)
    assert np.array_equal(np.load(tmp_path / "m.npy"), movie)
    assert np.array_equal(tifffile.imread(tracked / "m.tif"), movie)


def test_simulate_replaces_its_own_movie_but_not_a_recording(tmp_path):
    command = ("simulate", "-o", save_movie(tmp_path / "m.tif"), *SCENE)
    assert "--overwrite" in refusal(*command)
    assert run(*command, "--overwrite").code == run(*command).code == 0
    assert ".tif" in refusal("simulate", "-o", tmp_path / "m.avi")


def test_info_names_the_version_instruction_set_and_threads():
    assert re.match(
        rf"version: +{pytrack.__version__}\ninstruction set: \w+\nthreads: +\d+\n", run("info").out
    )


def test_no_command_points_to_the_help():
    assert "pytrack --help" in refusal()


def test_the_reference_names_every_flag():
    page = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    flags = [f"--{name.replace('_', '-')}" for name in (*TRACK_FLAGS, *SIMULATE_FLAGS)]
    assert [flag for flag in flags if flag not in page] == []
