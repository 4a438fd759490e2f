"""Geweke's test for whole sweeps, for rounds over several windows, and for the spots' width."""

from dataclasses import replace

import numpy as np
import pytest

from pytrack.model.imaging.psf import SIGMA_RANGE
from pytrack.sampling.frames import Frames, FrameSource
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.sweep import ALGORITHM_1, Tally, Tuning, default_sweep
from pytrack.sampling.windows import Workers
from tests.exactness.geweke import change_to, difference, geweke, seeds, share_changed, shifts
from tests.exactness.scenes import KINDS, SMALL, WIDE, draw_scene, film

REPLICATES = 120
DENSITY = 0.03  # spots per px² and frame, about that of the scenes


class ShortWindows(FrameSource):
    """So short that every link has a frozen end, or is one frame from it."""

    window_frames = 3


def run_rounds(scene, seed, count, tuning, sweeps, free=()):
    fixed = set(scene.parameters) - set(free)
    rounds, state = Rounds(ShortWindows(Frames(scene.images)), Workers(1), seed, fixed), scene.state
    for _ in range(count):
        state = rounds.run([state], tuning, sweeps)[0].state
    return state


@pytest.mark.parametrize(("kind", "sweep"), [*((kind, None) for kind in KINDS), ("paper", ALGORITHM_1)])
def test_sweeps_keep_the_posterior(kind, sweep):
    tally = Tally()

    def run(scene, batch, rng):
        for _ in range(6):
            each = sweep or default_sweep(scene.model)
            each.run(batch.window, scene.model, scene.parameters, Tuning(DENSITY), rng, tally)

    moved, _ = geweke(kind, WIDE, REPLICATES, run)
    assert not moved
    assert all(tally.accepted[name] for name in tally.proposed)


@pytest.mark.parametrize("kind", KINDS)
def test_rounds_over_several_windows_keep_the_posterior(kind):
    changes = []
    for seed in seeds(REPLICATES):
        scene = draw_scene(kind, WIDE, seed)
        changes.append(change_to(scene, run_rounds(scene, seed, 2, Tuning(DENSITY), 2).spots))
    assert not shifts(changes)
    assert share_changed(changes, "tracks") > 0.5


def width_statistics(scene, truth):
    place = np.log(scene.parameters["psf_sigma"] / SIGMA_RANGE[0]) / np.log(SIGMA_RANGE[1] / SIGMA_RANGE[0])
    return {
        "width": place,
        "width²": (place - 0.5) ** 2,
        "likelihood": scene.log_likelihood(scene.spots),
        "background": np.sum(scene.parameters["background"] - truth["background"]),
    }


@pytest.mark.parametrize("kind", ["paper", "microscope"])
def test_the_width_step_keeps_the_posterior(kind):
    """The paper's model takes turns with each frame's background, whose flat prior suits any true value."""
    changes = []
    for seed in seeds(REPLICATES):
        rng, drawn = np.random.default_rng(seed), draw_scene(kind, SMALL, seed)
        truth = drawn.parameters | {"psf_sigma": float(np.exp(rng.uniform(*np.log(SIGMA_RANGE))))}
        scene = film(drawn.model, truth, drawn.spots, rng)
        state = run_rounds(scene, seed, 9, Tuning(DENSITY, psf_step=0.3), 0, {"psf_sigma", "background"})
        after = replace(scene, parameters=state.parameters, spots=state.spots)
        changes.append(difference(width_statistics(after, truth), width_statistics(scene, truth)))
    assert not shifts(changes)
    assert share_changed(changes, "width") > 0.5
