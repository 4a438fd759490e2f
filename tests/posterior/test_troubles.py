"""Each trouble is found in a table that has it, with its place, and none in a sound one."""

from dataclasses import replace

import numpy as np
import pytest

import pytrack
from pytrack.model.presets import default_model
from pytrack.model.prior.motion import BrownianMotion
from pytrack.model.state import ChainState
from pytrack.model.tracks import make_spots, select
from pytrack.posterior.consensus import Consensus
from pytrack.posterior.fit_check import FitCheck
from pytrack.posterior.troubles import Examination
from pytrack.results.region import Region
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.workers import Workers
from tests.small_runs import quick

FRAMES, SIDE = 24, 200
MODEL = default_model(FRAMES, np.ones((SIDE, SIDE), bool), BrownianMotion())
SOUND = FitCheck(1.0, 1.0, np.zeros((0, 2), int), 0.1, 1.0, np.array([0, 0]))
WHOLE = Region(range(SIDE), range(SIDE))
RNG = np.random.default_rng(0)
WALKS = RNG.uniform(15, SIDE - 15, (20, 1, 2)) + RNG.normal(0, 0.7, (20, FRAMES, 2)).cumsum(axis=1)


def troubles(
    paths=WALKS, intensity=100, check=SOUND, region=WHOLE, is_linked=True, lit=1, misfit=0.0, haze=np.inf
):
    """`paths` is (track, frame, [x, y])."""
    frame, (x, y) = np.tile(np.arange(FRAMES), len(paths)), paths.reshape(-1, 2).T
    following = np.where((frame < FRAMES - 1) & is_linked, np.arange(len(x)) + 1, -1)
    columns = {"intensity": np.resize(intensity, len(x)), "lit": np.resize(lit, len(x))}
    spots = select(
        make_spots(len(x), frame=frame, next=following, x=x, y=y, **columns), frame.argsort(kind="stable")
    )
    model = replace(MODEL, noise=replace(MODEL.noise, misfit=misfit))
    model = replace(model, background=replace(model.background, haze_width=haze))
    state, consensus = ChainState(model, MODEL.initial() | {"psf_sigma": 1.3}, spots), Consensus()
    consensus.record(state)
    return Examination(state, consensus.kept(MODEL.field), check, region, "").troubles(Workers(1))


def test_molecules_that_wander_raise_no_alarm():
    assert troubles() == []


def test_faint_spots_are_in_doubt_only_in_a_haze():
    half_faint = np.repeat([100, 5], 10 * FRAMES)
    assert troubles(intensity=half_faint) == troubles(haze=2) == []
    [found] = troubles(intensity=half_faint, haze=2)
    assert "50% of the spots" in found.message
    assert 5 < float(found.message.split()[-3]) < 100
    assert not found.breaks_fit


def test_faint_spots_on_bright_ones_are_named_with_their_place():
    riders = np.concatenate([WALKS, WALKS[:6] + 1.1, WALKS[:1] - 1.1])
    [found] = troubles(riders, np.repeat([100] * 20 + [20] * 7, FRAMES))
    assert "ride on brighter" in found.message
    assert "--min-intensity" in found.message
    assert found.place[:2] == pytest.approx(WALKS[0].mean(axis=0), abs=found.place.radius)


def test_still_tracks_in_a_row_are_a_fibre_and_its_place_is_in_the_files_pixels():
    row = np.repeat([[[60 + 4 * k, 50 + k]] for k in range(12)], FRAMES, axis=1)
    region = Region(range(100, 100 + 2 * SIDE), range(2 * SIDE), 2)
    [found] = troubles(np.concatenate([WALKS, row]), region=region)
    assert "fibre" in found.message
    assert 120 <= found.place.x <= 210
    assert 200 <= found.place.y <= 225


def test_bright_spots_without_links_are_named():
    [found] = troubles(is_linked=False)
    assert "no link" in found.message


def test_frames_that_take_turns_name_the_flag():
    [found] = troubles(lit=[1, 0])
    assert "--frames START::2" in found.message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"residual_variance": 2.0}, "variance"),
        ({"peaks": np.tile([70, 30], (50, 1))}, "x = 70, y = 30"),
        ({"darkness": 4.0, "darkest": np.array([12, 90])}, "x = 12, y = 90"),
        ({"shared_noise": 3.0}, "invented"),
    ],
)
def test_a_poor_residual_breaks_the_fit(change, words):
    [found] = troubles(check=SOUND._replace(**change))
    assert words in found.message
    assert found.breaks_fit


def test_a_shape_that_fits_no_ellipse_matters_only_if_spots_may_be_parts_of_one_object():
    assert not any(each.breaks_fit for each in troubles(misfit=1.0))
    [found] = troubles(np.concatenate([WALKS, WALKS + 5]), misfit=1.0)
    assert found.breaks_fit
    assert "--bin" in found.message


def test_a_numerical_failure_is_a_message(monkeypatch):
    monkeypatch.setattr(Rounds, "run", lambda *_: 10.0**400)
    with pytest.raises(pytrack.InputError, match=r"could not be fitted.*OverflowError"):
        quick()
