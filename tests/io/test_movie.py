import hashlib
import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_array_equal
from PIL import Image

from pytrack.errors import InputError, Interrupted
from pytrack.io import movie as movie_module
from pytrack.io.movie import MAGNITUDE_RANGE, open_movie
from pytrack.io.readers import raw
from tests.io.movie_forms import FORMS, GREY, among, save_png

MOVIE = np.random.default_rng(0).integers(0, 4000, (7, 18, 21)).astype(np.uint16)


def pixels(source, **options):
    with open_movie(source, **options) as movie:
        return movie.read(0, movie.shape[0])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_pixels_of_the_clean_movie(form, tmp_path):
    path, options = FORMS[form](MOVIE, tmp_path)
    with open_movie(path, **options) as movie:
        assert movie.shape == MOVIE.shape
        frames = movie.read(0, 7)
        assert frames.dtype == np.float32
        assert frames.flags.c_contiguous
        assert_array_equal(frames, MOVIE)
        assert movie.fingerprint() == open_movie(MOVIE).fingerprint()
        assert json.loads(json.dumps(movie.describe()))["shape"] == [7, 18, 21]
    assert_array_equal(pixels(path, frames="1:6:2", **options), MOVIE[1:6:2])


@pytest.mark.parametrize("form", ["plain", "no description", "LZW", "OME in two files", "PNG frames", "CZI"])
def test_threads_read_at_once(form, tmp_path):
    path, options = FORMS[form](MOVIE, tmp_path)
    for _ in range(10):  # opened anew, since planes that were read stay cached
        with open_movie(path, **options) as movie, ThreadPoolExecutor(4) as pool:
            for start, frames in enumerate(pool.map(movie.read, range(6), range(2, 8))):
                assert_array_equal(frames, MOVIE[start : start + 2])


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("metadata", [{}, None])
def test_a_few_frames_saved_as_planar_colour_are_frames(count, metadata, tmp_path):
    settings = {"photometric": "rgb", "planarconfig": "separate", "metadata": metadata}
    tifffile.imwrite(tmp_path / "few.tif", MOVIE[:count], **settings)
    assert_array_equal(pixels(tmp_path / "few.tif"), MOVIE[:count])


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_short_grey_stack_keeps_its_frames(count, tmp_path):
    tifffile.imwrite(tmp_path / "few.tif", MOVIE[:count], **GREY)
    assert_array_equal(pixels(tmp_path / "few.tif"), MOVIE[:count])


def test_colour_becomes_luma_unrounded_unless_one_colour_is_picked(tmp_path):
    colour = np.random.default_rng(0).integers(0, 256, (3, 8, 9, 4), np.uint8)
    for number, frame in enumerate(colour):
        Image.fromarray(frame).save(tmp_path / f"{number}.png")
    assert pixels(tmp_path) == pytest.approx(colour[..., :3] @ [0.299, 0.587, 0.114], rel=1e-6)
    assert "--channel" in open_movie(tmp_path).warnings[0]
    assert_array_equal(pixels(tmp_path, channel="green"), colour[..., 1])


def test_a_palette_png_gives_its_colours_not_its_indices(tmp_path):
    indices = (MOVIE[0] % 256).astype(np.uint8)
    image = Image.fromarray(indices)
    image.putpalette([255 - index for index in range(256) for _ in "rgb"])
    image.save(tmp_path / "frame.png")
    assert_array_equal(pixels(tmp_path / "frame.png")[0], 255 - indices)


def test_a_folder_warns_of_a_missing_frame_and_of_ignored_images(tmp_path):
    folder = tmp_path / "cell [1]"
    folder.mkdir()
    for name in ("t1", "t2", "t4", "mask"):
        save_png(folder / f"{name}.png", MOVIE[0])
    jump, stray = open_movie(folder).warnings
    assert "t2.png to t4.png" in jump
    assert "mask.png" in stray
    assert open_movie(folder / "t*.png").warnings == [jump]


def test_frames_named_with_a_counter_and_a_clock_are_one_series(tmp_path):
    for number, frame in enumerate(MOVIE):
        save_png(tmp_path / f"shot_{number}_at_{number * 37}ms.png", frame)
    assert_array_equal(pixels(tmp_path), MOVIE)
    assert not open_movie(tmp_path).warnings


def test_a_folder_whose_counter_starts_again_is_warned_of(tmp_path):
    for name in ("cell1_1", "cell1_2", "cell1_3", "cell2_1", "cell2_2"):
        save_png(tmp_path / f"{name}.png", MOVIE[0])
    assert "one movie" in open_movie(tmp_path).warnings[0]


def read_only(movie):
    frozen = movie.copy()
    frozen.flags.writeable = False
    return frozen


def memmap(movie, folder):
    np.save(folder / "movie.npy", np.repeat(movie, 2, axis=0))
    return np.load(folder / "movie.npy", mmap_mode="r")[::2]


def pims_stack(movie, folder):
    return pytest.importorskip("pims").TiffStack(str(FORMS["plain"](movie, folder)[0]))


ARRAY_LIKES = {
    "read-only": lambda movie, _: read_only(movie),
    "strided": lambda movie, _: np.repeat(movie[::-1], 2, axis=2)[::-1, :, ::2],
    "list of frames": lambda movie, _: list(movie),
    "nested lists": lambda movie, _: movie.tolist(),
    "spare axes": lambda movie, _: movie[None, :, None],
    "memmap": memmap,
    "Dask": lambda movie, _: pytest.importorskip("dask.array").from_array(movie, chunks=3),
    "xarray": lambda movie, _: pytest.importorskip("xarray").DataArray(movie.T, dims=("x", "y", "time")),
    "Zarr": lambda movie, _: pytest.importorskip("zarr").array(movie),
    "pims": pims_stack,
    "sliced pims": lambda movie, folder: pims_stack(np.repeat(movie, 2, axis=0), folder)[::2],
}


@pytest.mark.parametrize("kind", ARRAY_LIKES)
def test_any_array_like_is_a_movie(kind, tmp_path):
    assert_array_equal(pixels(ARRAY_LIKES[kind](MOVIE, tmp_path)), MOVIE)


def test_xarray_names_its_channels():
    xarray = pytest.importorskip("xarray")
    labelled = xarray.DataArray(among(MOVIE, 2, 1, 0), dims=list("ctyx"), coords={"c": ["GFP", "Cy5"]})
    assert_array_equal(pixels(labelled, channel="Cy5"), MOVIE)


def test_frames_are_copies_and_the_source_is_never_changed():
    source = MOVIE.astype(np.float32)
    source[0, 0, :3] = np.nan, np.inf, -np.inf
    before = source.copy()
    frames = pixels(source)
    assert np.isnan(frames).sum() == np.isnan(frames[0, 0, :3]).sum() == 3
    frames[:] = 0
    assert_array_equal(source, before)


def test_a_list_of_frames_may_mix_types():
    assert_array_equal(pixels([MOVIE[0], MOVIE[1] - 0.5]), [MOVIE[0], MOVIE[1] - 0.5])


def test_masked_pixels_are_nan():
    assert_array_equal(np.isnan(pixels(np.ma.masked_less(MOVIE, 100))), MOVIE < 100)


def test_a_movie_opens_as_itself():
    movie = open_movie(MOVIE)
    assert open_movie(movie) is movie


def test_the_fingerprint_sees_one_pixel_and_the_shape():
    changed = MOVIE.copy()
    changed[3, 4, 5] += 1
    assert len({open_movie(m).fingerprint() for m in (MOVIE, changed, MOVIE.reshape(7, 21, 18))}) == 3


def test_a_fingerprint_is_of_the_kind_that_was_stored():
    movie = open_movie(MOVIE)
    earlier = hashlib.sha256(repr(MOVIE.shape).encode() + MOVIE.astype(np.float32).tobytes()).hexdigest()
    assert movie.fingerprint(like=earlier) == earlier
    assert movie.fingerprint(like=movie.fingerprint()) == movie.fingerprint() != earlier


def test_the_fingerprint_can_be_stopped():
    stop = threading.Event()
    stop.set()
    with pytest.raises(Interrupted):
        open_movie(MOVIE).fingerprint(stop)


bounds = st.none() | st.integers(-9, 9)


@given(bounds, bounds, st.none() | st.integers(1, 4))
def test_frames_are_picked_as_by_a_python_slice(start, stop, step):
    text = ":".join("" if part is None else str(part) for part in (start, stop, step))
    if not range(7)[start:stop:step]:
        with pytest.raises(InputError, match="none of the 7 frames"):
            open_movie(MOVIE, frames=text)
        return
    for frames in (text, slice(start, stop, step)):
        movie = open_movie(MOVIE, frames=frames)
        assert movie.frame_numbers == range(7)[start:stop:step]
        assert_array_equal(movie.read(1, 3), MOVIE[start:stop:step][1:3])


numbers = arrays.integer_dtypes(sizes=(8, 16, 32)) | arrays.unsigned_integer_dtypes(sizes=(8, 16, 32))
numbers |= arrays.floating_dtypes(sizes=(16, 32, 64))


@given(st.permutations("TCZYX"), numbers, st.booleans(), st.integers(8, 3000), st.integers(1, 3))
def test_any_layout_of_npy_reads_alike_in_blocks_of_any_size(
    tmp_path_factory, order, dtype, fortran, block, step
):
    whole = np.random.default_rng(block).integers(0, 100, (5, 2, 3, 6, 7)).astype(dtype)
    stored = whole.transpose(["TCZYX".index(axis) for axis in order]).copy("F" if fortran else "C")
    path = tmp_path_factory.mktemp("npy") / "movie.npy"
    np.save(path, stored)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(raw, "BLOCK_BYTES", block)
        patch.setattr(movie_module, "CHUNK_PIXELS", block // 10)
        found = pixels(path, axes="".join(order), channel=1, plane=2, frames=f"::{step}")
    assert_array_equal(found, whole[::step, 1, 2])


@given(
    arrays.arrays(numbers, st.tuples(st.integers(1, 5), st.integers(5, 9), st.integers(5, 9))),
    st.sampled_from([None, "zlib", "lzw"]),
    st.sampled_from("<>"),
    st.booleans(),
)
def test_any_tiff_stack_reads_back(tmp_path_factory, movie, compression, byteorder, bigtiff):
    path = tmp_path_factory.mktemp("tiff") / "movie.tif"
    tifffile.imwrite(path, movie, compression=compression, byteorder=byteorder, bigtiff=bigtiff, **GREY)
    with np.errstate(over="ignore", invalid="ignore"):
        expected = movie.astype(np.float32)
    if (np.abs(expected[np.isfinite(movie)]) > MAGNITUDE_RANGE[1]).any():
        with pytest.raises(InputError, match="beyond the limit"):
            pixels(path)
    else:
        assert_array_equal(pixels(path), np.where(np.isfinite(expected), expected, np.nan))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("mapped", [False, True])
def test_resident_memory_does_not_grow_with_the_file(mapped, tmp_path):
    def resident_megabytes():
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmRSS")) / 1024

    path = tmp_path / "long.npy"
    np.lib.format.open_memmap(path, "w+", np.uint16, (2000, 256, 256))  # 250 MB, though sparse on disk
    movie = open_movie(np.load(path, mmap_mode="r") if mapped else path)
    before = resident_megabytes()
    for start in range(0, 2000, 20):
        movie.read(start, start + 20)
    assert resident_megabytes() - before < 50


@pytest.mark.parametrize(
    ("name", "shape", "pixel_size", "interval"),
    [
        ("bilayer.npy", (10, 128, 128), None, None),
        ("nucleus.tif", (100, 102, 108), 0.16, 0.01175),
        ("sparse.tif", (50, 178, 144), 0.16, 0.01068),
        ("beads.tif", (5, 512, 512), None, None),
        ("water", (50, 424, 640), None, None),
    ],
)
def test_real_movies_open_with_their_axes_and_units(real_data, name, shape, pixel_size, interval):
    with open_movie(real_data / name) as movie:
        assert movie.shape == shape
        assert movie.pixel_size_um == pixel_size
        assert movie.frame_interval_s == (interval and pytest.approx(interval, rel=1e-3))
        if name.endswith(".tif"):
            assert_array_equal(movie.read(0, shape[0]), tifffile.imread(real_data / name))


def test_a_real_nd2_asks_for_its_channel_and_plane(real_data):
    nd2, path = pytest.importorskip("nd2"), real_data / "cluster.nd2"
    with pytest.raises(InputError, match=r"2 channels \('5-FAM.*10 Z planes.*--channel.*--plane"):
        open_movie(path)
    with open_movie(path, channel="FM 4-64/2% CHAPS", plane=3) as movie:
        assert_array_equal(movie.read(0, 3), nd2.imread(path)[:, 3, 1])
        assert (movie.pixel_size_um, movie.frame_interval_s) == pytest.approx((0.1678, 10.65), rel=1e-3)
        assert movie.saturation == 4095


def test_a_cut_nd2_is_refused(real_data, tmp_path):
    pytest.importorskip("nd2")
    (tmp_path / "cut.nd2").write_bytes((real_data / "cluster.nd2").read_bytes()[:300_000])
    with pytest.raises(InputError, match="damaged"):
        open_movie(tmp_path / "cut.nd2", channel=0, plane=0)
