import datetime
import itertools
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.types.state import State

import pytrack
from pytrack.results.scoring import ospa_per_frame

COLUMNS = ["particle", "frame", "x", "y"]
NOTHING = pd.DataFrame(columns=COLUMNS)


def line(particle, frames, x=0.0, y=0.0):
    return pd.DataFrame({"particle": particle, "frame": list(frames), "x": x, "y": y})


def crowd(seed, tracks=4, frames=6, side=8):
    """Tracks with gaps, close enough to compete for partners."""
    rng = np.random.default_rng(seed)
    rows = []
    for particle in range(tracks):
        path = rng.uniform(0, side, 2) + rng.normal(0, 0.7, (frames, 2)).cumsum(axis=0)
        rows += [(particle, t, *path[t]) for t in range(frames) if rng.random() < 0.75]
    return pd.DataFrame(rows, columns=COLUMNS)


def expect(found, truth, **scores):
    assert pytrack.score(found, truth) == pytest.approx(scores, nan_ok=True)


def test_the_truth_scores_perfectly():
    expect(crowd(0), crowd(0), ospa=0, alpha=1, beta=1, jsc=1, jsc_theta=1, rmse=0)


def test_a_shift_of_three_pixels_costs_three_fifths_of_the_gate():
    found = line(7, range(4), x=1.8, y=2.4)
    expect(found, line(0, range(4)), ospa=3, alpha=0.4, beta=0.4, jsc=1, jsc_theta=1, rmse=3)


def test_a_track_exactly_at_the_gate_matches_nothing():
    found = line(0, range(4), x=5.0)
    expect(found, line(0, range(4)), ospa=5, alpha=0, beta=0, jsc=0, jsc_theta=0, rmse=math.nan)


def test_a_spurious_track_lowers_beta_but_not_alpha():
    truth = line(0, range(4))
    found = pd.concat([truth, line(1, range(2), x=50.0)])
    # Two frames cost (0 + 5) / 2 each; beta is 20 / (20 + 10).
    expect(found, truth, ospa=1.25, alpha=1, beta=2 / 3, jsc=4 / 6, jsc_theta=1 / 2, rmse=0)


def test_a_broken_track_is_credited_with_its_longer_piece():
    found = pd.concat([line(0, range(3)), line(1, range(3, 5))])
    # 3 spots match, 2 are missed and 2 are spurious; beta is 15 / (25 + 10).
    expect(found, line(0, range(5)), ospa=0, alpha=3 / 5, beta=3 / 7, jsc=3 / 7, jsc_theta=1 / 2, rmse=0)


def test_a_stray_spot_within_a_track_is_both_missed_and_spurious():
    found = line(0, range(4), x=[0, 0, 0, 30.0])
    expect(found, line(0, range(4)), ospa=5 / 4, alpha=3 / 4, beta=3 / 4, jsc=3 / 5, jsc_theta=1, rmse=0)


def test_a_track_that_overhangs_more_than_it_matches_is_not_paired():
    found = line(0, range(5))
    expect(found, line(0, range(2)), ospa=3, alpha=0, beta=0, jsc=0, jsc_theta=0, rmse=math.nan)


def test_a_gap_costs_nothing_when_both_tracks_have_it_and_a_gate_when_one_has():
    blinking = line(0, [0, 1, 3, 4])
    expect(blinking, blinking, ospa=0, alpha=1, beta=1, jsc=1, jsc_theta=1, rmse=0)
    expect(line(0, range(5)), blinking, ospa=1, alpha=3 / 4, beta=3 / 4, jsc=4 / 5, jsc_theta=1, rmse=0)


def test_empty_tables_score_without_error():
    some, nan = line(0, range(3)), math.nan
    expect(NOTHING, some, ospa=5, alpha=0, beta=0, jsc=0, jsc_theta=0, rmse=nan)
    expect(some, NOTHING, ospa=5, alpha=nan, beta=0, jsc=0, jsc_theta=0, rmse=nan)
    expect(NOTHING, NOTHING, ospa=0, alpha=nan, beta=nan, jsc=nan, jsc_theta=nan, rmse=nan)


def test_a_false_track_is_charged_its_whole_span_in_beta_and_its_spots_in_jsc():
    truth = line(0, range(10))
    found = pd.concat([truth, line(1, [0, 3, 6, 9], x=40.0)])
    expect(found, truth, ospa=1, alpha=1, beta=1 / 2, jsc=10 / 14, jsc_theta=1 / 2, rmse=0)


def test_a_paired_track_is_charged_every_frame_by_which_it_outlasts_the_truth():
    found = line(0, [0, 1, 2, 4, 5, 6, 7, 10])
    # 7 spots match, 1 is missed, and frames 8 to 10 overhang.
    expect(found, line(0, range(8)), ospa=10 / 9, alpha=4 / 8, beta=4 / 8, jsc=7 / 11, jsc_theta=1, rmse=0)


@given(st.integers(0, 10_000))
def test_alpha_is_that_of_the_best_of_all_pairings(seed):
    def paths(table):
        return [{s.frame: (s.x, s.y) for s in track.itertuples()} for _, track in table.groupby("particle")]

    def span(path):
        return set(range(min(path), max(path) + 1)) if path else set()

    def distance(a, b):
        frames = {*a, *b, *span(b) - span(a)}
        return sum(min(math.dist(a[t], b[t]), 5) if t in a and t in b else 5 for t in frames)

    found, truth = crowd(seed, tracks=3), crowd(seed + 1, tracks=3)
    true_paths = paths(truth)
    pairings = itertools.permutations(paths(found) + [{}] * 3, len(true_paths))
    least = min(sum(map(distance, true_paths, partners)) for partners in pairings)
    assert pytrack.score(found, truth)["alpha"] == pytest.approx(1 - least / (5 * len(truth)))


@given(st.integers(0, 10_000))
def test_row_order_and_particle_names_do_not_matter(seed):
    found, truth = crowd(seed), crowd(seed + 1)
    renamed = found.assign(particle="track " + found.particle.astype(str)).sample(frac=1, random_state=seed)
    expect(renamed, truth, **pytrack.score(found, truth))


@given(seed=st.integers(0, 10_000), cutoff=st.sampled_from([2, 5, 30]), order=st.sampled_from([1, 2]))
def test_ospa_agrees_with_stone_soup(seed, cutoff, order):
    def states(table, frame):
        now = datetime.datetime(2000, 1, 1)
        return [State(xy, timestamp=now) for xy in table.loc[table.frame == frame, ["x", "y"]].to_numpy()]

    found, truth = crowd(seed, tracks=7), crowd(seed + 1, tracks=5)
    # Stone Soup pairs spots before it raises their distances to the order, which is optimal for order 1 only.
    metric = OSPAMetric(c=cutoff**order, p=1, measure=lambda a, b: Euclidean()(a, b) ** order)
    theirs = {
        frame: metric.compute_OSPA_distance(states(found, frame), states(truth, frame)).value ** (1 / order)
        for frame in {*found.frame, *truth.frame}
    }
    assert ospa_per_frame(found, truth, cutoff=cutoff, order=order).to_dict() == pytest.approx(theirs)


def test_a_hundred_thousand_crowded_spots_are_scored():
    rng = np.random.default_rng(0)
    frames = rng.integers(0, 500, (10_000, 1)) + np.arange(10)
    x, y = rng.uniform(0, 256, (2, 10_000, 1)) + rng.normal(0, 1, (2, 10_000, 10)).cumsum(axis=2)
    truth = line(np.arange(10_000).repeat(10), frames.ravel(), x.ravel(), y.ravel())
    found = truth.assign(x=truth.x + 0.1)
    expect(found, truth, ospa=0.1, alpha=0.98, beta=0.98, jsc=1, jsc_theta=1, rmse=0.1)


@pytest.mark.parametrize("step", [1, 2], ids=["whole", "blinking"])
def test_long_tracks_found_in_pieces_take_memory_in_proportion_to_their_spots(step):
    truth = line(0, range(0, 20_000 * step, step))
    tracemalloc.start()
    try:
        scores = pytrack.score(truth.assign(particle=np.arange(len(truth)) // 20), truth)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert scores["alpha"] == pytest.approx(20 / len(truth))
    assert peak < 1000 * len(truth)


@pytest.mark.parametrize(
    ("found", "message"),
    [
        ("tracks.csv", "must be a DataFrame"),
        (line(0, [0]).drop(columns="y"), "must be a DataFrame with columns"),
        (line(0, [0], x=math.nan), "needs a particle"),
        (line(None, [0]), "needs a particle"),
        (line(0, [0.5]), "whole frame number"),
        (line(0, [1, 1]), "two spots in one frame"),
    ],
)
def test_a_table_that_holds_no_tracks_is_refused(found, message):
    with pytest.raises(pytrack.InputError, match=message):
        pytrack.score(found, line(0, [0]))
