"""Geweke's test for whole sweeps, for rounds over several windows, and for the spots' width."""

from dataclasses import replace

import numpy as np
import pytest

from pytrack.model.imaging.psf import SIGMA_RANGE
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.sweep import ALGORITHM_1, Tally, Tuning
from pytrack.sampling.workers import Workers
from pytrack.warmup.stage import WarmUpState
from pytrack.warmup.tuning import tuning_of
from tests.exactness.geweke import change_to, difference, geweke, seeds, share_changed, shifts
from tests.exactness.scenes import KINDS, SMALL, WIDE, default_sweep, draw_scene, film

REPLICATES = 120
WINDOW_FRAMES = 3  # so short that every link has a frozen end, or is one frame from it
TUNING_SEED = 1 << 40  # of no replicate, since a sweep's effort must not follow the state


def real_tuning(kind):
    """What warm-up would set for such a scene."""
    tuning = tuning_of(WarmUpState(draw_scene(kind, WIDE, TUNING_SEED).state, {}))
    assert tuning.overlaps > 0.1  # or most of the splits would be left out
    return tuning


def run_rounds(kind, scene, seed, count, tuning, sweeps, free=()):
    source = FrameSource(ArrayFrames(scene.images), window_frames=WINDOW_FRAMES)
    rounds = Rounds(source, Workers(1), seed, default_sweep(kind), set(scene.parameters) - set(free))
    draws, state = [], scene.state
    for number in range(count):
        draws += rounds.run(number, [state], tuning, sweeps)
        state = draws[-1].state
    return draws


@pytest.mark.parametrize(
    ("kind", "sweep"), [*((kind, default_sweep(kind)) for kind in KINDS), ("paper", ALGORITHM_1)]
)
def test_sweeps_keep_the_posterior(kind, sweep):
    tally, tuning = Tally(), real_tuning(kind)

    def run(scene, batch, rng):
        for _ in range(6):
            sweep.run(batch.window, scene.model, scene.parameters, tuning, rng, tally)

    moved, _ = geweke(kind, WIDE, REPLICATES, run)
    assert not moved
    assert all(tally.accepted[name] for name in tally.proposed)


@pytest.mark.parametrize("kind", KINDS)
def test_rounds_over_several_windows_keep_the_posterior(kind):
    changes, seams, tuning = [], set(), real_tuning(kind)
    for seed in seeds(REPLICATES):
        scene = draw_scene(kind, WIDE, seed)
        draws = run_rounds(kind, scene, seed, 2, tuning, 2)
        assert all(len(draw.windows) >= WIDE[0] / WINDOW_FRAMES for draw in draws)
        seams |= {start for draw in draws for start, _ in draw.windows[1:]}
        changes.append(change_to(scene, draws[-1].state.spots))
    assert seams == {2, 3, 5, 6, 8}
    assert not shifts(changes)
    assert share_changed(changes, "tracks") > 0.5


def test_a_round_with_two_draws_ends_on_the_spots_of_one_with_a_single_draw():
    scene, tuning = draw_scene("microscope", WIDE, 0), real_tuning("microscope")
    source = FrameSource(ArrayFrames(scene.images), window_frames=WINDOW_FRAMES)
    rounds = Rounds(source, Workers(1), 0, default_sweep("microscope"))
    [first], [second] = rounds.run_drawing(0, [scene.state], tuning, (1, 1))
    for draw, sweeps in (first, 1), (second, 2):
        [single] = rounds.run(0, [scene.state], tuning, sweeps)
        assert draw.state.spots.tobytes() == single.state.spots.tobytes()
    assert first.tally.proposed + second.tally.proposed == single.tally.proposed
    assert first.state.parameters["birth_rate"] != second.state.parameters["birth_rate"]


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
        state = run_rounds(kind, scene, seed, 9, Tuning(psf_step=0.3), 0, {"psf_sigma", "background"})[
            -1
        ].state
        after = replace(scene, parameters=state.parameters, spots=state.spots)
        changes.append(difference(width_statistics(after, truth), width_statistics(scene, truth)))
    assert not shifts(changes)
    assert share_changed(changes, "width") > 0.5
