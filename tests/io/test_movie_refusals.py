import re
import struct
import sys

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pytrack.errors import InputError
from pytrack.io.movie import open_movie
from tests.io.movie_forms import FORMS, GREY, among, save_png

MOVIE = np.random.default_rng(0).integers(0, 4000, (7, 10, 12)).astype(np.uint16)
ONE_FILE = ["plain", "no description", "BigTIFF", "LZW", "tiled", "appended by frame", "by Pillow", "ImageJ"]
ONE_FILE += ["ImageJ, one page listed", "ImageJ hyperstack", "OME", "Micro-Manager", "npy", "CZI"]
ONE_FILE += ["LSM", "STK", "16-bit video"]


def pixels(source, **options):
    with open_movie(source, **options) as movie:
        return movie.read(0, movie.shape[0])


@pytest.mark.parametrize("form", ONE_FILE)
def test_a_file_cut_anywhere_is_refused_unless_every_pixel_is_left(form, tmp_path):
    path, options = FORMS[form](MOVIE, tmp_path)
    whole, refusals = path.read_bytes(), []
    for length in np.linspace(0, len(whole) - 1, 60).astype(int):
        path.write_bytes(whole[:length])
        try:
            assert_array_equal(pixels(path, **options), MOVIE, f"cut at {length} of {len(whole)}")
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 20
    assert all(message.startswith(str(path)) and "\n" not in message for message in refusals)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["plain", "LZW", "ImageJ", "OME", "Micro-Manager", "LSM", "STK", "npy"])
@given(damage=st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=8))
def test_damaged_bytes_give_a_movie_or_an_input_error(form, damage, tmp_path_factory):
    path, options = FORMS[form](MOVIE, tmp_path_factory.mktemp("damaged"))
    content = bytearray(path.read_bytes())
    for place, value in damage:
        content[int(place**2 * len(content))] = value  # mostly in the header
    path.write_bytes(content)
    try:
        assert pixels(path, **options).ndim == 3
    except InputError as error:
        message = str(error)
    else:
        return
    assert message.startswith(str(path))


def test_a_file_that_shrinks_while_open_is_an_input_error(tmp_path):
    path, _ = FORMS["npy"](MOVIE, tmp_path)
    movie = open_movie(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="shrunk"):
        movie.read(0, 7)


def test_a_missing_companion_file_is_refused_but_the_frames_before_it_open(tmp_path):
    path, _ = FORMS["OME in two files"](MOVIE, tmp_path)
    (tmp_path / "b.ome.tif").unlink()
    with pytest.raises(InputError, match=r"companion.*--frames"):
        open_movie(path)
    assert_array_equal(pixels(path, frames="0:2"), MOVIE[:2])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("gone.tif", None, "no such file"),
        ("empty.tif", b"", "is empty"),
        ("text.tif", b"hello", "known format"),
    ],
)
def test_what_is_no_movie_is_named(name, content, cause, tmp_path):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        open_movie(tmp_path / name)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (None, {}, "not a movie"),
        ({"a": 1}, {}, "not a movie"),
        ("", {}, "path is empty"),
        ([], {}, "no frames"),
        ([MOVIE[0], MOVIE[0, 1:]], {}, "must be alike"),
        (np.zeros(9), {}, "frames, rows and columns"),
        (np.zeros((0, 9, 9)), {}, "frames, rows and columns"),
        (np.zeros((9, 9, 3)), {}, "too small.*--axes"),
        (np.zeros((2, 3, 9, 9)), {}, "which axis is which.*axes="),
        (MOVIE.astype(complex), {}, "real numbers"),
        (MOVIE.astype(str), {}, "real numbers"),
        (MOVIE, {"axes": "TYY"}, "does not fit"),
        (MOVIE, {"axes": "TCYX"}, "does not fit"),
        (MOVIE, {"channel": 1}, "no single channel 1"),
        (MOVIE, {"channel": "GFP"}, "no single channel 'GFP'"),
        (MOVIE, {"plane": -1}, "no single plane -1"),
        (MOVIE, {"position": 1.5}, "whole number"),
        (MOVIE, {"frames": "5"}, "not a slice"),
        (MOVIE, {"frames": 5}, "not a slice"),
        (MOVIE, {"frames": "::0"}, "not a slice"),
        (MOVIE, {"frames": "::-1"}, "backwards"),
        (among(MOVIE, 2, 0, 1), {"axes": "TPYX"}, r"2 positions.*--position \(0 to 1\)"),
        (np.broadcast_to(np.uint8(0), (2, 10**5, 10**5)), {}, "past the limit"),
        (np.broadcast_to(np.uint8(0), (10**8, 9, 9)), {}, "past the limit.*--frames"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_source_or_option_is_explained(source, options, cause):
    with pytest.raises(InputError, match=cause):
        open_movie(source, **options)


@pytest.mark.parametrize(
    ("form", "choices"),
    [
        ("ImageJ hyperstack", "3 Z planes"),
        ("Micro-Manager", "2 channels ('GFP', 'Cy5')"),
        ("OME positions", "2 positions"),
        ("frames of two channels", "2 channels"),
        ("CZI", "2 positions"),
    ],
)
def test_a_file_with_several_movies_says_what_is_there(form, choices, tmp_path):
    with pytest.raises(InputError, match=re.escape(choices) + ".*Pick one with --"):
        open_movie(FORMS[form](MOVIE, tmp_path)[0])


@pytest.mark.parametrize(
    ("images", "cause"),
    [
        ({}, "no TIFF or PNG"),
        ({"a1": MOVIE[0], "a2": MOVIE[0, 1:]}, "a2.tif is .* must be alike"),
        ({"a1": MOVIE[0], "a2": MOVIE[0].astype(np.uint8)}, "a2.tif is uint8"),
        ({"a1": MOVIE[0], "a01": MOVIE[0]}, "same number"),
        ({f"{kind}{n}": MOVIE[0] for kind in ("red", "green") for n in range(3)}, "several sets"),
        ({"cell1": MOVIE, "cell2": MOVIE}, "itself a stack.*pytrack batch"),
        (dict.fromkeys(["c0_t0", "c0_t1", "c1_t0"], MOVIE[0]), "frames are missing"),
    ],
)
def test_a_folder_that_is_not_one_movie_is_explained(images, cause, tmp_path):
    for name, image in images.items():
        tifffile.imwrite(tmp_path / f"{name}.tif", image, **GREY)
    with pytest.raises(InputError, match=cause):
        open_movie(tmp_path)


def test_a_damaged_frame_in_a_folder_is_named(tmp_path):
    FORMS["PNG frames"](MOVIE, tmp_path)
    (tmp_path / "frame11.png").write_bytes((tmp_path / "frame11.png").read_bytes()[:100])
    with pytest.raises(InputError, match=r"frame11\.png: damaged"):
        pixels(tmp_path)


def test_a_small_file_that_claims_huge_frames_is_refused_unread(tmp_path):
    save_png(tmp_path / "huge.png", MOVIE[0])
    content = bytearray((tmp_path / "huge.png").read_bytes())
    content[16:24] = struct.pack(">II", 10**6, 10**6)
    (tmp_path / "huge.png").write_bytes(content)
    tifffile.imwrite(tmp_path / "huge.tif", MOVIE[0], compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "huge.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[tag].overwrite(10**6)
    for name in ("huge.png", "huge.tif"):
        with pytest.raises(InputError, match="past the limit"):
            open_movie(tmp_path / name)


def test_a_small_file_that_claims_a_billion_frames_is_refused_unread(tmp_path):
    path, _ = FORMS["OME"](MOVIE, tmp_path)
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="7"', f'SizeT="{10**9}"'))
    with pytest.raises(InputError, match="past the limit"):
        open_movie(path)
    path, options = FORMS["Micro-Manager"](MOVIE, tmp_path)
    path.write_bytes(path.read_bytes()[:-12] + struct.pack("<3I", 10**9, 0, 0))  # the index's last frame
    with pytest.raises(InputError, match="past the limit"):
        open_movie(path, **options)


def test_a_pickled_npy_is_refused(tmp_path):
    np.save(tmp_path / "objects.npy", MOVIE.astype(object))
    with pytest.raises(InputError, match="Python objects"):
        open_movie(tmp_path / "objects.npy")


@pytest.mark.parametrize(
    ("name", "content", "module"),
    [
        ("a.nd2", b"\xda\xce\xbe\x0a", "nd2"),
        ("a.czi", b"ZISRAWFILE", "pylibCZIrw.czi"),
        ("a.mp4", b"\0\0\0\x20ftypisom", "av"),
        ("zarr.json", b"{}", "zarr"),
    ],
)
def test_a_missing_extra_gives_its_install_command(name, content, module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"pip install {module.split('.')[0]}$"):
        open_movie(tmp_path if module == "zarr" else tmp_path / name)
