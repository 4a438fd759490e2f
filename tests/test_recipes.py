"""The code of docs/recipes.md, on simulated movies."""

import glob
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

from bench.scenes import SCENES, Scene, make
from tests.cli.running import run, save_movie

PAGE = (Path(__file__).parents[1] / "docs" / "recipes.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


def follow(title):
    """Returns the names that the recipe's Python leaves."""
    names, section = {}, PAGE.split(f"## {title}\n")[1].split("\n## ")[0]
    for language, code in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
        if language == "python":
            exec(code, names)
            continue
        for _, *words in map(shlex.split, code.splitlines()):
            done = run(*(each for word in words for each in sorted(glob.glob(word)) or [word]))
            assert done.code == 0, done.err
    return names


def test_a_nuclear_protein_binds_more_in_one_condition():
    cell = Scene(shape=(24, 48, 48), density=0.004, survival=0.85, duty_cycle=1.0)
    for condition, diffusion in (("control", (0.005, 0.005, 0.005, 1)), ("treated", (0.005, 1, 1, 1))):
        for seed in (1, 2):
            save_movie(Path(condition, f"cell{seed}.tif"), make(replace(cell, diffusion=diffusion), seed)[0])
    save_movie(Path("histone.tif"), make(replace(cell, diffusion=(0.005,), survival=0.98), 3)[0])
    bound = follow("A nuclear protein in two conditions")["bound"]
    assert [state["occupancy"]["mean"] for state in bound.values()] == pytest.approx([0.75, 0.25], abs=0.15)
    assert bound["control"]["dwell_time"]["mean"] == pytest.approx(1 / np.log(0.98 / 0.85), rel=0.35)
    assert pd.read_csv("conditions.csv")["fraction_0_difference"].iloc[-1] == pytest.approx(-0.5, abs=0.2)


def test_transport_has_its_speed_and_a_figure():
    movie, truth = make(replace(SCENES["transport"], shape=(40, 64, 64)), 2)
    save_movie(Path("vesicles.tif"), movie)
    names = follow("Transport")
    names["plt"].close(names["figure"])
    assert names["speed"]["mean"] == pytest.approx(truth.speed[truth.speed > 0].mean() * 0.1 / 0.2, rel=0.1)
    assert Path("transport.pdf").stat().st_size


def test_two_colours_give_the_molecules_with_both_labels_and_their_efficiency():
    scene = Scene(shape=(24, 64, 64), density=0.002, survival=0.99, photons=900)
    (shared, truth), (own, _) = make(scene, 1), make(replace(scene, density=0.001), 2)
    noise = np.random.default_rng(0).normal(0, 15, shared.shape)
    channels = [shared + own, np.roll(0.5 * shared + noise, 2, axis=2)]
    tifffile.imwrite("colours.tif", np.stack(channels, 1).astype(np.float32), metadata={"axes": "TCYX"})
    names = follow("Two colours")
    assert len(names["both"].tracks) == pytest.approx(len(truth), rel=0.15)
    assert len(names["green"].tracks) > 1.25 * len(truth)
    assert names["efficiency"].median() == pytest.approx(1 / 3, abs=0.02)
