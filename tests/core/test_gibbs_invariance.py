"""Geweke's test for the steps that need no cells: links, gaps, adoptions, ends and particle Gibbs."""

from dataclasses import replace

import numpy as np
import pytest

from pytrack._core.adoptions import update_adoptions
from pytrack._core.ends import update_ends
from pytrack._core.gaps import update_gaps
from pytrack._core.links import update_links
from pytrack._core.smc import update_tracks
from pytrack.model.model import NO_CROWDING
from tests.exactness.geweke import change_to, geweke, seeds, share_changed, shifts
from tests.exactness.scenes import (
    FLEETING,
    FLICKERING,
    KINDS,
    LONG,
    REPELLING,
    SEEDS,
    SMALL,
    STEADY,
    WIDE,
    draw_scene,
)

REPLICATES = 120

each_kind = pytest.mark.parametrize("kind", [*KINDS, STEADY])


def repeated(step, times, *arguments):
    def run(scene, batch, rng):
        for seed in rng.integers(SEEDS, size=times).tolist():
            step(batch.window, seed, *arguments)

    return run


@each_kind
def test_drawing_links_keeps_the_posterior(kind):
    moved, changes = geweke(kind, WIDE, REPLICATES, repeated(update_links, 5))
    assert not moved
    assert share_changed(changes, "links") > 0.5


def test_drawing_links_starts_and_ends_runs():
    assert share_changed(geweke("runs", WIDE, 20, repeated(update_links, 2))[1], "runs") > 0.5


@pytest.mark.parametrize(
    ("kind", "shape"),
    [*((kind, WIDE) for kind in (*KINDS[1:], STEADY)), (FLICKERING, LONG), (FLICKERING, WIDE)],
)
def test_drawing_gaps_keeps_the_posterior(kind, shape):
    moved, changes = geweke(kind, shape, 2 * REPLICATES, repeated(update_gaps, 10))
    assert not moved
    assert share_changed(changes, "tracks") > 0.3
    assert share_changed(changes, "dormant") > 0.5


def test_drawing_only_short_gaps_keeps_the_posterior():
    moved, changes = geweke(FLICKERING, LONG, 2 * REPLICATES, repeated(update_gaps, 10, 2))
    assert not moved
    assert share_changed(changes, "tracks") > 0.3


@pytest.mark.parametrize("rarity", [1, 0.1])
def test_adoptions_keep_the_posterior(rarity):
    moved, changes = geweke(FLEETING, WIDE, 2 * REPLICATES, repeated(update_adoptions, 200, rarity))
    assert not moved
    assert share_changed(changes, "lone spots") > 0.5


@pytest.mark.parametrize(
    ("step", "wrong"),
    [
        (update_gaps, {"long_blink_on": 0.5}),
        (update_gaps, {"birth_rate": 0.5}),
        (lambda window, seed: update_tracks(window, seed, 8), {"brightness_jumps": 0.2}),
        (update_gaps, {"kick_variance": 0.4}),
        (update_adoptions, {"birth_rate": 15.0}),
        (update_adoptions, {"blink_on": 0.4}),
        (update_links, {"birth_velocity_variance": 2.0}),
        (update_links, {"kick_variance": 0.35}),
    ],
)
def test_a_draw_with_one_wrong_factor_fails(step, wrong):
    kind, times = (FLEETING, 1000) if step is update_adoptions else (FLICKERING, 10)

    def misled(scene, rng):
        window = replace(scene, parameters=scene.parameters | wrong).window()
        for seed in rng.integers(SEEDS, size=times).tolist():
            step(window, seed)
        return change_to(scene, window.spots())

    scenes = (draw_scene(kind, WIDE, seed) for seed in seeds(REPLICATES))
    assert shifts([misled(scene, np.random.default_rng(k)) for k, scene in enumerate(scenes)])


@each_kind
@pytest.mark.parametrize("particles", [1, 8])
def test_drawing_ends_keeps_the_posterior(kind, particles):
    moved, changes = geweke(kind, WIDE, REPLICATES, repeated(update_ends, 8, particles))
    assert not moved
    assert share_changed(changes, "spots") > 0.5


@each_kind
@pytest.mark.parametrize("particles", [2, 11])
def test_particle_gibbs_keeps_the_posterior(kind, particles):
    moved, changes = geweke(kind, WIDE, REPLICATES, repeated(update_tracks, 10, particles))
    assert not moved
    drawn = {
        "paper": ["birth velocity"],
        "microscope": ["state", "blur", "lit", "shape 0", "shape 1", "shape 2"],
        "directed": ["birth velocity", "blur", "lit", "shape 0"],
        "runs": ["state", "velocity", "lit"],
        STEADY: ["state", "lit", "shape 0", "shape 1"],
    }
    for name in ("x", "y", "brightness", *drawn[kind]):
        assert share_changed(changes, name) > 0.5, name


@pytest.mark.parametrize("step", [update_ends, update_tracks])
def test_the_cost_of_crowding_is_kept_and_its_loss_would_show(step):
    def without_cost(scene, batch, rng):
        batch.window.prior.set_crowding(*NO_CROWDING)
        repeated(step, 20, 8)(scene, batch, rng)

    assert not geweke(REPELLING, SMALL, 4 * REPLICATES, repeated(step, 20, 8))[0]
    assert "close pairs" in geweke(REPELLING, SMALL, 4 * REPLICATES, without_cost)[0]
