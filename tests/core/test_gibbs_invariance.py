"""Geweke's test for the steps that are never rejected: links, ends and particle Gibbs."""

import pytest

from pytrack._core.links import update_ends, update_links
from pytrack._core.smc import update_tracks
from pytrack.model.model import NO_CROWDING
from tests.exactness.geweke import geweke, share_changed
from tests.exactness.scenes import KINDS, REPELLING, SEEDS, SMALL, STEADY, WIDE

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
