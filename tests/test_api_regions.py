"""`crop`, `bin` and `project` change what is tracked, and not the file's coordinates."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import pytrack
from bench.accuracy_scores import accuracy
from pytrack.io.movie import open_movie
from tests.small_runs import SHAPE, quick, scene, spot_score

MOVIE, TRUTH = scene()
TOP, LEFT = 7, 20
PADDED = np.pad(MOVIE, [(0, 0), (TOP, 3), (LEFT, 5)], constant_values=9000)
CROP = f"{TOP}:-3,{LEFT}:-5"


def shifted(table):
    return table.assign(
        **{
            name: table[name] + {"x": LEFT, "y": TOP}[name[0]]
            for name in ("x", "y", "x_fit", "y_fit")
            if name in table
        }
    )


def test_a_crop_gives_the_result_of_the_cut_movie_at_the_files_positions():
    cropped, plain = quick(PADDED, crop=CROP), quick()
    assert_frame_equal(cropped.tracks, shifted(plain.tracks))
    assert_frame_equal(cropped.draws.tracks(0), shifted(plain.draws.tracks(0)))
    assert cropped.summary["diffusion"] == plain.summary["diffusion"]
    assert_frame_equal(*map(pytrack.analysis.track_lifetimes, (cropped, plain)))


def test_a_mask_and_initial_tracks_are_in_the_files_pixels():
    mask = np.broadcast_to(np.arange(PADDED.shape[2]) < LEFT + 20, PADDED.shape[1:])
    cropped = quick(PADDED, crop=np.s_[TOP:-3, LEFT:-5], mask=mask, initial_tracks=shifted(TRUTH.round()))
    plain = quick(mask=mask[TOP:-3, LEFT:-5], initial_tracks=TRUTH.round())
    assert_frame_equal(cropped.tracks, shifted(plain.tracks))
    with pytest.raises(pytrack.InputError, match="nothing of it is left"):
        quick(PADDED, crop=f":,{LEFT + 20}:", mask=mask)


def test_wide_spots_are_tracked_in_bins_and_reported_in_the_files_pixels():
    sizes = {"frames": 20, "height": 163, "width": 170, "psf_sigma": 6, "diffusion": 6}
    movie, truth = pytrack.simulate(**sizes, density=0.0002, photons=20000, survival=1, duty_cycle=0, seed=1)
    result = quick(movie, bin=4, crop="2:,1:", psf_sigma=6, duty_cycle=0)
    assert accuracy(result.tracks, truth, movie.shape)["links"] > 0.9
    errors = pytrack.score(result.tracks, truth)["rmse"], np.hypot(*result.tracks[["x_std", "y_std"]].mean())
    assert errors[0] == pytest.approx(errors[1], rel=0.6)
    assert result.tracks.width.median() == pytest.approx(6)
    assert result.tracks.intensity.median() == pytest.approx(truth.intensity.median(), rel=0.1)
    assert result.summary["diffusion"]["mean"] == pytest.approx(6, rel=0.25)
    assert result.summary["parameters"]["psf_sigma"]["unit"] == "binned px"
    first_lag = pytrack.analysis.mean_squared_displacement(result).iloc[0]
    assert first_lag["mean"] == pytest.approx(4 * result.summary["diffusion"]["mean"], rel=0.15)


@pytest.mark.parametrize("project", ["max", "sum"])
def test_molecules_are_found_in_whichever_plane_they_are(project):
    stack = np.stack(
        [pytrack.simulate(**dict(zip(("frames", "height", "width"), SHAPE, strict=True)), density=0)[0]] * 2,
        1,
    )
    stack[::2, 0], stack[1::2, 1] = MOVIE[::2], MOVIE[1::2]
    assert spot_score(quick(stack, axes="TZYX", project=project).tracks) > 0.9
    with open_movie(stack.transpose(1, 3, 0, 2), axes="ZXTY", project=project) as movie:
        assert_array_equal(movie.read(0, len(stack)), getattr(stack, project)(axis=1))


def test_a_sum_neither_overflows_nor_hides_a_saturated_pixel():
    stack = np.full((2, 2, 11, 10), 200, np.uint8)
    stack[1, 0, 2, 5] = 255
    expected = np.full((2, 5, 5), 1600.0)
    expected[1, 1, 2] = np.nan
    assert_array_equal(open_movie(stack, axes="TZYX", project="sum", bin=2).read(0, 2), expected)
    assert open_movie(stack, axes="TZYX", project="max").saturation == 255


def test_plots_and_exports_place_the_region_in_the_file(tmp_path):
    from matplotlib.figure import Figure

    result = quick(PADDED, crop=CROP, bin=2, sweeps=2)
    for plot in (pytrack.plots.tracks, pytrack.plots.snapshot):
        ax = plot(result, Figure().add_subplot())
        assert (ax.get_xlim(), ax.get_ylim()) == ((19.5, 59.5), (42.5, 6.5))
    pytrack.export_tracks(result, "trackmate", tmp_path / "tracks.xml")
    assert 'xstart="20" ystart="7"' in (tmp_path / "tracks.xml").read_text(encoding="utf-8")
    pytrack.write_report(result, PADDED, tmp_path / "report.html")
    assert '"left":20,"top":7,"width":40,"height":36,"binning":2' in (tmp_path / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(
            ({"crop": crop}, "not two slices")
            for crop in ("1:9", "1,9", "::2,:", "a:b,:", 3, (1, 9), np.s_[::2, :])
        ),
        ({"crop": "50:60,:"}, "0 × 40 of its 36 × 40"),
        ({"bin": 8}, "with --bin, 4 × 5"),
        *(({"bin": size}, "bin must be") for size in (0, 1.5, True)),
        ({"project": "mean"}, "project must be"),
        ({"project": "max"}, "needs planes and frames"),
        ({"project": "max", "plane": 0}, "drop it or --plane"),
        ({"bin": 2, "psf_sigma": 0.9}, "psf_sigma must be a number from 1 to 24"),
    ],
    ids=str,
)
def test_a_region_that_cannot_be_tracked_is_explained(options, cause):
    with pytest.raises(pytrack.InputError, match=cause):
        pytrack.Sampler(MOVIE, **options)
