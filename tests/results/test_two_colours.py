import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pytrack
from pytrack import analysis, plots
from pytrack.results.analysis.registration import mapped, register
from tests.cli.running import run
from tests.results.handmade import brownian_tracks, filmed, result_of

SIZE, ERROR = 120, 0.12
TURN = 1.004 * np.exp(0.012j)


def channel(truth, seed, shift=None, **options):
    """With a shift, as a second camera sees it."""
    places = truth.x.to_numpy() + 1j * truth.y.to_numpy()
    places = places if shift is None else TURN * places + shift
    x, y = np.random.default_rng(seed).normal([places.real, places.imag], ERROR)
    result = result_of(truth.assign(x=x, y=y, x_fit=x, y_fit=y), size=SIZE, **options)
    result.tracks[["x_std", "y_std"]] = ERROR
    return result


def two_channels(shift=2 - 3j, diffusion=0.25, count=200):
    """Particles under a third of the count have both labels."""
    first, own = (brownian_tracks(seed, count=count, size=SIZE, diffusion=(diffusion,)) for seed in (0, 1))
    second = pd.concat([first[first.particle < count // 3], own.assign(particle=own.particle + count)])
    return channel(first, 0), channel(second, 1, shift)


def miss(registration, shift):
    corners = np.array([0, SIZE, SIZE * 1j, SIZE + SIZE * 1j]) / 2 + SIZE / 4 * (1 + 1j)
    x, y = np.array(registration["matrix"]) @ [corners.real, corners.imag, np.ones(4)]
    return np.abs(x + 1j * y - TURN * corners - shift).max()


@pytest.mark.parametrize(("shift", "diffusion"), [(2 - 3j, 0.25), (256 + 7j, 0.25), (1j, 0), (4, 2)])
def test_the_map_and_the_pairs_are_found(shift, diffusion):
    a, b = two_channels(shift, diffusion)
    pairs = analysis.colocalize(a, b)
    registration, likely = pairs.attrs["registration"], pairs[pairs.probability > 0.5]
    assert miss(registration, shift) < 5 * registration["error"] < 0.1
    assert (likely.particle_a == likely.particle_b).mean() > 0.95
    spans = (
        a.tracks[a.tracks.particle < 66]
        .groupby("particle")
        .frame.agg(["min", "max", "size"])
        .query("size > 3")
    )
    found = likely.query("particle_a == particle_b").set_index("particle_a").reindex(spans.index)
    assert ((found.first_frame == spans["min"]) & (found.last_frame == spans["max"])).mean() > 0.95


def test_the_plot_lays_one_channel_on_the_other_and_marks_the_pairs():
    a, b = two_channels(shift=30)
    first, _, together = plots.colocalize(a, Figure().add_subplot(), other=b).collections
    both = b.tracks[b.tracks.particle < 66]
    assert first.get_segments()[0] == pytest.approx(both[both.particle == 0][["x", "y"]].to_numpy(), abs=0.7)
    assert len(together.get_offsets()) == pytest.approx(len(both), rel=0.03)


def test_a_pair_that_parts_ends_where_it_parts():
    a, b = two_channels()
    particle = a.tracks[a.tracks.particle < 66].particle.mode()[0]
    rows = b.tracks.index[b.tracks.particle == particle]
    b.tracks.loc[rows[15:], ["x", "x_fit"]] += 1 + 0.5 * np.arange(len(rows) - 15)[:, None]
    [last] = analysis.colocalize(a, b).query(f"particle_a == particle_b == {particle}").last_frame
    assert last == b.tracks.frame[rows[14]]


def test_unrelated_channels_need_beads_and_then_have_few_pairs():
    a, b = (
        channel(brownian_tracks(seed, count=200, size=SIZE), seed, shift)
        for seed, shift in ((2, None), (3, 5))
    )
    with pytest.raises(pytrack.InputError, match="--beads"):
        analysis.colocalize(a, b)
    beads = brownian_tracks(4, count=20, size=SIZE, diffusion=(0,), survival=1)
    pairs = analysis.colocalize(a, b, [channel(beads, 0), channel(beads, 1, 5)])
    assert miss(pairs.attrs["registration"], 5) < 0.05
    assert (pairs.probability > 0.5).sum() <= 1


def test_results_that_do_not_match_are_refused():
    a, b = two_channels()
    with pytest.raises(pytrack.InputError, match="0:60:1 and 0:70:1"):
        analysis.colocalize(a, channel(b.tracks, 0, frames=70))
    with pytest.raises(pytrack.InputError, match="Too few tracks"):
        analysis.colocalize(a, channel(b.tracks[:0], 0))
    a.summary["input"]["fingerprint"] = "abc"
    with pytest.raises(pytrack.InputError, match="same pixels"):
        analysis.colocalize(a, a)


def test_the_command_prints_the_map_and_keeps_other_files(tmp_path):
    for name, result in zip("ab", two_channels(), strict=True):
        result.save(tmp_path / name)
    words = "colocalize", tmp_path / "a", tmp_path / "b", "-o"
    for _ in range(2):
        assert "x in B = 1.00" in run(*words, tmp_path / "pairs.csv").out
    assert list(pd.read_csv(tmp_path / "pairs.csv")) == [
        "particle_a",
        "particle_b",
        "first_frame",
        "last_frame",
        "probability",
    ]
    assert "part of a result" in run(*words, tmp_path / "a" / "tracks.csv", "--overwrite").err
    (tmp_path / "notes.csv").write_text("mine")
    assert run(*words, tmp_path / "notes.csv").code == 2
    assert (tmp_path / "notes.csv").read_text() == "mine"


def test_another_channels_light_is_read_with_honest_intervals_also_where_spots_overlap():
    result, movie = filmed(count=60)
    result.tracks["width"] = np.sqrt(1.3**2 - 1 / 12)  # the film does not integrate over pixels
    result.summary["settings"]["axes"] = "TCYX"
    both = np.stack([np.zeros_like(movie), np.roll(movie, 3, axis=2) + np.linspace(0, 9, 64)], axis=1)
    shifted = {"matrix": [[1, 0, 3], [0, 1, 0]]}
    found = analysis.intensities(result, both, channel=1, registration=shifted)
    inner = found[result.tracks.x.between(5, 55) & result.tracks.y.between(3, 60)]
    assert inner["mean"].mean() == pytest.approx(600, rel=0.02)
    assert ((inner.low < 600) & (inner.high > 600)).mean() == pytest.approx(0.94, abs=0.04)
    assert found["mean"][result.tracks.x > 60.5].isna().all()
    ax = plots.intensities(
        result, Figure().add_subplot(), particle=3, movie=both, channel=1, registration=shifted
    )
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), found["mean"][found.particle == 3])
    with pytest.raises(pytrack.InputError, match="only 5"):
        analysis.intensities(result, both[:5], channel=1)


@pytest.mark.parametrize("seed", range(6))
def test_faint_companions_in_one_channel_do_not_pull_the_map(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 45, (6, 2))
    companions = np.repeat(places[:4], 2, axis=0) + rng.normal([0.4, -1.8], 0.3, (8, 2))

    def still(places):
        x, y = np.repeat(places + rng.normal(0, 0.04, places.shape), 20, axis=0).T
        rows = np.arange(len(x))
        return pd.DataFrame({"particle": rows // 20, "frame": rows % 20, "x": x, "y": y})

    first = still(places)
    matrix = register(first, still(np.concatenate([places, companions]))).matrix
    assert mapped(first, matrix)[["x", "y"]].to_numpy() == pytest.approx(
        first[["x", "y"]].to_numpy(), abs=0.3
    )


def test_real_fret_molecules_are_paired_and_their_light_agrees_with_the_tracks(real_data):
    a, b = (pytrack.track(real_data / "fret.tif", channel=k, sweeps=60) for k in (0, 1))
    pairs = analysis.colocalize(a, b)
    assert (pairs.probability > 0.5).sum() >= 3
    assert np.array(pairs.attrs["registration"]["matrix"])[:, :2] == pytest.approx(np.eye(2), abs=0.05)
    own = analysis.intensities(b, real_data / "fret.tif", channel=1)
    assert own["mean"].corr(b.tracks.intensity) > 0.85
