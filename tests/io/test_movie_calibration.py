import numpy as np
import pytest
import tifffile

from pytrack.io.calibration import frame_interval
from pytrack.io.movie import open_movie
from tests.io.movie_forms import FORMS, GREY, micromanager, ome_zarr

MOVIE = np.arange(6 * 8 * 9, dtype=np.uint16).reshape(6, 8, 9)


@pytest.fixture
def saved(tmp_path):
    def save_and_open(name="movie.tif", frames=None, **settings):
        tifffile.imwrite(tmp_path / name, MOVIE, **settings, **GREY)
        with open_movie(tmp_path / name, frames=frames) as movie:
            return movie

    return save_and_open


@pytest.mark.parametrize(
    ("unit", "size"),
    [("micron", 0.16), ("microns", 0.16), ("um", 0.16), ("\\u00B5m", 0.16), ("nm", 160), ("mm", 0.00016)],
)
def test_imagej_lengths_come_in_any_unit(saved, unit, size):
    movie = saved(imagej=True, resolution=(1 / size, 1 / size), metadata={"axes": "TYX", "unit": unit})
    assert movie.pixel_size_um == pytest.approx(0.16)
    assert movie.calibration_source == "ImageJ metadata"


@pytest.mark.parametrize(
    ("notes", "seconds"),
    [
        ({"finterval": 0.03}, 0.03),
        ({"finterval": 30, "tunit": "ms"}, 0.03),
        ({"finterval": 30, "tunit": "msec"}, 0.03),
        ({"finterval": 0.5, "tunit": "min"}, 30),
        ({"finterval": 1, "tunit": "frame"}, None),
        ({"finterval": 0}, None),
        ({"finterval": "soon"}, None),
        ({"fps": 7}, None),  # the speed of playback
    ],
)
def test_imagej_intervals_come_in_any_unit(saved, notes, seconds):
    assert saved(imagej=True, metadata={"axes": "TYX", **notes}).frame_interval_s == seconds


def test_ome_units_are_converted(saved):
    notes = {"axes": "TYX", "TimeIncrement": 30, "TimeIncrementUnit": "ms", "SignificantBits": 12}
    notes |= {
        f"PhysicalSize{axis}{key}": value for axis in "XY" for key, value in (("", 160), ("Unit", "nm"))
    }
    movie = saved("movie.ome.tif", metadata=notes)
    assert (movie.pixel_size_um, movie.frame_interval_s, movie.saturation) == (0.16, 0.03, 4095)


def test_a_bit_depth_that_the_pixels_exceed_is_not_the_saturation(saved):
    assert saved("movie.ome.tif", metadata={"axes": "TYX", "SignificantBits": 8}).saturation == 65535
    assert open_movie(MOVIE.astype(np.float32)).saturation is None


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"resolution": (72, 72), "resolutionunit": "INCH"},
        {"resolution": (2400, 2400), "resolutionunit": "INCH"},
        {"resolution": (1e4 / 6.5, 1e4 / 6.5), "resolutionunit": "CENTIMETER"},  # the camera's chip
        {"imagej": True, "resolution": (72, 72), "metadata": {"unit": "inch"}},
        {"imagej": True, "resolution": (1, 1), "metadata": {"unit": "pixel"}},
        {"ome": True, "metadata": {"axes": "TYX", "PhysicalSizeX": 352.7778, "PhysicalSizeY": 352.7778}},
    ],
)
def test_a_default_resolution_is_no_calibration(saved, settings):
    movie = saved(**settings)
    assert (movie.pixel_size_um, movie.calibration_source) == (None, None)


def test_resolution_tags_of_a_microscope_are_a_calibration(saved):
    assert saved(resolution=(62500, 62500), resolutionunit="CENTIMETER").pixel_size_um == 0.16


def test_oblong_pixels_get_a_warning_and_no_size(saved):
    movie = saved(imagej=True, resolution=(10, 5), metadata={"axes": "TYX", "unit": "um"})
    assert movie.pixel_size_um is None
    assert "not square" in movie.warnings[0]


def stamped(times_ms, **notes):
    return {"axes": "TYX", "Plane": {"DeltaT": times_ms, "DeltaTUnit": ["ms"] * 6}, **notes}


def test_a_dropped_frame_is_warned_of_only_if_it_is_among_those_picked(saved):
    notes = stamped([0, 20, 40, 60, 80, 120])
    whole, even = (saved("m.ome.tif", frames, metadata=dict(notes)) for frames in (None, "0:5:2"))
    assert whole.frame_interval_s == even.frame_interval_s == 0.02
    assert "uneven: 1 of 5" in whole.warnings[0]
    assert not even.warnings


def test_timestamps_overrule_an_interval_that_the_camera_did_not_keep(saved):
    movie = saved("m.ome.tif", metadata=stamped([0, 33, 66, 99, 132, 165], TimeIncrement=0.01))
    assert movie.frame_interval_s == 0.033
    assert "not the 0.01 s" in movie.warnings[0]


def test_times_stamped_in_bursts_give_their_average():
    assert frame_interval(None, np.repeat(np.arange(100), 3)[:-2] * 0.03, 1)[0] == pytest.approx(0.01)


def test_imported_timestamps_follow_the_labels_of_a_thinned_stack(saved):
    info = "\n".join(f"timestamp #{n:02} = {n * 0.01}" for n in range(1, 21))
    labels = [f"t:{n}/20 - cell.nd2" for n in range(1, 13, 2)]
    assert (
        saved(imagej=True, metadata={"axes": "TYX", "Info": info, "Labels": labels}).frame_interval_s == 0.02
    )
    assert saved(imagej=True, metadata={"axes": "TYX", "Info": info}).frame_interval_s is None


@pytest.mark.parametrize(
    ("form", "calibration"),
    [
        *((form, (0.107, 0.02)) for form in FORMS if form.startswith(("Micro-Manager", "NDTiff"))),
        *((form, (0.16, 0.02)) for form in FORMS if form.startswith(("OME by", "OME with", "OME in"))),
        *((form, (0.16, 0.02)) for form in ("LSM", "STK", "MetaSeries")),
        ("16-bit video", (None, None)),
        ("CZI", (0.16, None)),
        ("OME-Zarr 0.4", (0.16, 0.02)),
        ("OME-Zarr 0.5", (0.16, 0.02)),
        ("by Pillow", (None, None)),
    ],
)
def test_each_format_gives_its_calibration(form, calibration, tmp_path):
    path, options = FORMS[form](MOVIE, tmp_path)
    with open_movie(path, **options) as movie:
        assert (movie.pixel_size_um, movie.frame_interval_s) == pytest.approx(calibration)


def test_an_uncalibrated_micromanager_stack_with_a_pause_says_so(tmp_path):
    times = [0, 10, 20, 30, 500, 510]
    path, options = micromanager(MOVIE, tmp_path, lambda t: {"ElapsedTime-ms": times[t], "PixelSizeUm": 0})
    with open_movie(path, **options) as movie:
        assert (movie.pixel_size_um, movie.frame_interval_s) == (None, 0.01)
        assert "uneven" in movie.warnings[0]


@pytest.mark.parametrize(
    ("unit", "pixels"), [("um", 62500), ("micron", 62500), ("micron", 6.25), (None, 62500)]
)
def test_imagej_with_centimetre_tags_gives_the_size_that_a_microscope_can_have(saved, unit, pixels):
    notes = {"axes": "TYX"} | ({"unit": unit} if unit else {})
    movie = saved(imagej=True, resolution=(pixels, pixels), resolutionunit="CENTIMETER", metadata=notes)
    assert movie.pixel_size_um == 0.16


@pytest.mark.parametrize(
    ("steps", "calibration", "flag"),
    [((1, 160), (0.16, None), "--frame-interval"), ((20, 1), (None, 0.02), "--pixel-size")],
)
def test_ome_zarrs_step_of_one_is_unknown(steps, calibration, flag, tmp_path):
    path, options = ome_zarr(MOVIE, tmp_path, steps=steps)
    with open_movie(path, **options) as movie:
        assert (movie.pixel_size_um, movie.frame_interval_s) == pytest.approx(calibration)
        assert [flag in warning for warning in movie.warnings] == [True]


def test_ome_tiffs_step_of_one_is_used_with_a_doubt(saved):
    movie = saved("m.ome.tif", metadata={"axes": "TYX", "TimeIncrement": 1.0})
    assert movie.frame_interval_s == 1
    assert "exactly 1" in movie.warnings[0]


def test_a_real_nd2_file_keeps_its_pixels_and_calibration_as_ome_tiff(real_data, tmp_path):
    with pytest.importorskip("nd2").ND2File(real_data / "cluster.nd2") as file:
        file.write_tiff(tmp_path / "m.ome.tif")
    found = []
    for path in (real_data / "cluster.nd2", tmp_path / "m.ome.tif"):
        with open_movie(path, channel=1, plane=4) as movie:
            found.append([movie.pixel_size_um, movie.frame_interval_s, *movie.read(0, 3).ravel().tolist()])
    assert found[1] == pytest.approx(found[0], rel=1e-4)
