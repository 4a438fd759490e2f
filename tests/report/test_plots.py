import numpy as np
import pytest
from matplotlib.figure import Figure

import pytrack
from pytrack import analysis, plots
from tests.results.handmade import brownian_tracks, filmed, result_of, switching_tracks


@pytest.fixture(scope="module")
def result():
    return filmed(diffusion=(0.02, 0.6), chains=3, calibration=(0.16, 0.01))[0]


@pytest.fixture
def ax():
    return Figure().add_subplot()


OF_ONE_RESULT = {"acceptance", "density_map", "diffusion_map", "intensities", "snapshot", "trace"}
OF_MORE = {"colocalize", "kymograph"}  # they need another result, or the movie


@pytest.fixture(scope="module")
def running():
    truth = switching_tracks([[0.9, 0.1], [0.1, 0.9]], count=20, speed=2.0)
    return result_of(truth, size=4000, diffusion=(0.01, 1.0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(set(plots.__all__) - OF_MORE - OF_ONE_RESULT))
def test_each_plot_of_a_measure_takes_a_list_of_results(running, ax, name):
    assert getattr(plots, name)([running, running], ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.has_data()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(set(plots.__all__) - OF_MORE - {"runs", "speeds"}))
def test_each_plot_draws_on_the_axes_it_is_given(result, ax, name):
    assert getattr(plots, name)(result, ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.has_data()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(set(plots.__all__) - OF_MORE - {"trace", "acceptance", "tracks"}))
def test_a_plot_of_an_empty_result_says_why_it_is_empty(ax, name):
    getattr(plots, name)(result_of(brownian_tracks().head(0), diffusion=()), ax)
    assert ax.texts[0].get_text().startswith("No ")


def test_the_displacement_plot_shows_the_analysis_in_its_units(result, ax):
    plots.mean_squared_displacement(result, ax, max_lag=4)
    table = analysis.mean_squared_displacement(result, max_lag=4)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), table[["lag", "mean"]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lag (s)", "mean squared displacement (µm²)")


def test_a_second_result_on_the_same_axes_is_in_view(ax):
    for diffusion in (0.01, 1.0):
        plots.mean_squared_displacement(result_of(brownian_tracks(diffusion=(diffusion,))), ax)
    assert ax.get_ylim()[1] > 35


def test_tracks_lie_over_an_image_of_the_frame(result, ax):
    ax.imshow(result.snapshots.observed[0])
    limits = ax.axis()
    plots.tracks(result, ax)
    assert ax.axis() == limits
    first = result.tracks[result.tracks.particle == 0]
    np.testing.assert_array_equal(ax.collections[0].get_segments()[0], first[["x", "y"]])


def test_a_true_model_replicates_the_noise_and_leaves_a_unit_residual(result, ax):
    kept = result.snapshots
    for kind in ("observed", "replicated", "residual"):
        plots.snapshot(result, ax, kind=kind, index=1)
    observed, replicated, residual = ax.images
    assert observed.get_clim() == replicated.get_clim()
    assert np.std((replicated.get_array() - kept.fitted[1]) / kept.noise_sd[1]) == pytest.approx(1, abs=0.05)
    assert np.std(residual.get_array()) == pytest.approx(1, abs=0.05)


def test_a_kymograph_shows_the_track_over_its_light(ax):
    result, movie = filmed()
    plots.kymograph(result, ax, movie=movie, particle=3)
    assert ax.lines[0].get_ydata().tolist() == result.tracks.frame[result.tracks.particle == 3].tolist()
    assert ax.yaxis_inverted()


def test_a_map_is_of_one_cell(result, ax):
    with pytest.raises(pytrack.InputError, match="one cell"):
        plots.density_map([result, result], ax)


def test_a_trace_has_a_line_per_chain(result, ax):
    plots.trace(result, ax, name="diffusion")
    np.testing.assert_array_equal(
        [line.get_ydata() for line in ax.lines], result.draws.parameters["diffusion"]
    )


def test_an_unknown_name_gets_the_choices(result, ax):
    with pytest.raises(pytrack.InputError, match="It has: spots, log_density"):
        plots.trace(result, ax, name="D")
    with pytest.raises(pytrack.InputError, match="observed, replicated, residual"):
        plots.snapshot(result, ax, kind="fitted")
