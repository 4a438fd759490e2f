"""A recording in several files is read whole, or the user is told what is missing."""

import shutil
import tracemalloc

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from pytrack.errors import InputError
from pytrack.io.movie import open_movie
from tests.io.micromanager_files import write_ndtiff, write_parts, write_separate, write_stack
from tests.io.movie_forms import FORMS, GREY, ome_in_two_files, ome_notes

MOVIE = np.random.default_rng(0).integers(4000, size=(7, 8, 9), dtype=np.uint16)


def opened(path, **options):
    """The pixels, the warnings, and the interval."""
    with open_movie(path, **options) as movie:
        return movie.read(0, movie.shape[0]), " ".join(movie.warnings), movie.frame_interval_s


@pytest.mark.parametrize(("lost", "left", "said"), [(0, np.s_[3:], "3 to 6"), (2, np.s_[:5], "0 to 4")])
def test_a_stack_without_its_first_or_last_file_says_which_frames_are_left(lost, left, said, tmp_path):
    paths = write_parts(tmp_path, MOVIE)
    paths[lost].unlink()
    pixels, warnings, _ = opened(paths[1])
    assert_array_equal(pixels, MOVIE[left])
    assert f"planned for 7 frames, and only frames {said}" in warnings


def test_a_stack_without_a_middle_file_is_refused_but_the_frames_before_it_open(tmp_path):
    first, middle, _ = write_parts(tmp_path, MOVIE)
    middle.unlink()
    with pytest.raises(InputError, match="image 3 of 7 is missing"):
        opened(first)
    assert_array_equal(opened(first, frames=":3")[0], MOVIE[:3])


def test_renamed_files_are_joined_only_if_their_summary_is_one_recordings_own(tmp_path):
    for summary, frames in (({"StartTime": "2024-01-02 03:04:05"}, 7), ({}, 5)):
        first, _, last = write_parts(tmp_path, MOVIE, **summary)
        last.replace(tmp_path / "the rest.tif")
        pixels, warnings, _ = opened(first)
        assert_array_equal(pixels, MOVIE[:frames])
        assert ("missing or renamed" in warnings) == (frames < 7)


def test_neither_a_copy_nor_another_recording_is_taken_for_a_part(tmp_path):
    first, middle, last = write_parts(tmp_path, MOVIE, StartTime="1")
    shutil.copy(middle, tmp_path / "cell_MMStack_Pos0_1 - Copy.ome.tif")
    write_stack(last, {(0, 0, t, 0): MOVIE[0] for t in (5, 6)}, Frames=7, StartTime="2")
    assert_array_equal(opened(first)[0], MOVIE[:5])


def test_a_positions_file_gives_that_position_with_its_own_length_and_times(tmp_path):
    first = write_parts(tmp_path, MOVIE, Positions=3)[0]
    third = write_parts(tmp_path, MOVIE[:0:-1], position=2, Positions=3, Frames=7)[0]
    for path, options in ((third, {}), (first, {"position": 2}), (tmp_path, {"position": 2})):
        pixels, _, interval = opened(path, **options)
        assert_array_equal(pixels, MOVIE[:0:-1])
        assert interval == 0.02
    assert_array_equal(opened(first)[0], MOVIE)
    with pytest.raises(InputError, match="is missing"):
        opened(first, position=1)
    with pytest.raises(InputError, match=r"positions.*--position"):
        opened(tmp_path)


def test_a_last_frame_that_lacks_a_channel_is_left_out(tmp_path):
    images = {(c, 0, t, 0): MOVIE[t] for t, c in list(np.ndindex(7, 2))[:-1]}
    path = write_stack(tmp_path / "cell_MMStack.ome.tif", images, Frames=1000, Channels=2)
    pixels, warnings, _ = opened(path, channel=1)
    assert_array_equal(pixels, MOVIE[:6])
    assert "stopped early" in warnings


def test_an_interval_that_was_only_asked_for_is_doubted(tmp_path):
    images = {(0, 0, t, 0): frame for t, frame in enumerate(MOVIE)}
    _, warnings, interval = opened(write_stack(tmp_path / "m.tif", images, lambda t: {"PixelSizeUm": 0.1}))
    assert interval == 0.001
    assert "--frame-interval" in warnings


@pytest.mark.parametrize("version", [1.4, 2])
@pytest.mark.parametrize("kept", ["own notes", "metadata.txt", "both"])
def test_separate_images_get_the_measured_interval(version, kept, tmp_path):
    write_separate(tmp_path, MOVIE, version, own_notes=kept != "metadata.txt")
    if kept == "own notes":
        (tmp_path / "metadata.txt").unlink()
    pixels, _, interval = opened(tmp_path)
    assert_array_equal(pixels, MOVIE)
    assert interval == 0.02


def test_separate_images_that_end_early_say_so(tmp_path):
    assert "planned for 9 frames" in opened(write_separate(tmp_path, MOVIE, Frames=9))[1]


def test_a_gap_in_the_frames_of_every_channel_is_noticed(tmp_path):
    path, options = FORMS["frames of two channels"](MOVIE, tmp_path)
    for file in tmp_path.glob("*time000000003*"):
        file.unlink()
    assert "numbering jumps" in opened(path, **options)[1]


@pytest.mark.parametrize(
    ("lost", "cause"), [("NDTiff.index", "not beside it"), ("m_NDTiffStack_1.tif", "is missing")]
)
def test_an_ndtiff_folder_that_lacks_a_file_is_refused(lost, cause, tmp_path):
    path = write_ndtiff(tmp_path, [({"time": t}, frame) for t, frame in enumerate(MOVIE)])
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=cause):
        opened(path)


def test_what_the_reading_library_logs_reaches_the_user(tmp_path):
    path = write_ndtiff(tmp_path, [({"time": t}, frame) for t, frame in enumerate(MOVIE)])
    (index := tmp_path / "NDTiff.index").write_bytes(index.read_bytes()[:-9])
    pixels, warnings, _ = opened(path)
    assert_array_equal(pixels, MOVIE[:6])
    assert "tifffile reported" in warnings


@pytest.mark.parametrize("companion", [None, "m.companion.ome"])
def test_renamed_ome_files_find_each_other(companion, tmp_path):
    ome_in_two_files(MOVIE, tmp_path, companion)
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / f"day 1 {file.name}")
    pixels, warnings, interval = opened(tmp_path / "day 1 b.ome.tif")
    assert_array_equal(pixels, MOVIE)
    assert (warnings, interval) == ("", 0.02)


def test_an_ome_file_without_its_companion_says_that_it_may_be_a_part(tmp_path):
    path, _ = ome_in_two_files(MOVIE, tmp_path, "m.companion.ome")
    (tmp_path / "m.companion.ome").unlink()
    assert "from this file alone" in opened(path)[1]


def test_ome_positions_keep_their_numbers_when_a_file_is_missing(tmp_path):
    images = [{f"{number}.ome.tif": range(7)} for number in range(3)]
    for number in (1, 2):
        notes = ome_notes(MOVIE.shape, images, name := f"{number}.ome.tif")
        tifffile.imwrite(tmp_path / name, MOVIE + number, description=notes, metadata=None, **GREY)
    assert_array_equal(opened(tmp_path / "2.ome.tif")[0], MOVIE + 2)
    assert_array_equal(opened(tmp_path / "2.ome.tif", position=1)[0], MOVIE + 1)
    with pytest.raises(InputError, match="is missing"):
        opened(tmp_path / "2.ome.tif", position=0)


@pytest.mark.parametrize(
    "claim", [('PlaneCount="7"', 'PlaneCount="100000000"'), ('SizeT="7"', 'SizeT="19000000"')]
)
def test_an_ome_claim_that_the_file_cannot_hold_is_refused_before_memory_is_taken(claim, tmp_path):
    notes = ome_notes(MOVIE.shape, [{"m.tif": range(7)}]).replace(*claim)
    tifffile.imwrite(tmp_path / "m.tif", MOVIE, description=notes, metadata=None, **GREY)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="past the limit"):
            open_movie(tmp_path / "m.tif")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_file_that_seems_to_continue_the_movie_is_named(tmp_path):
    for name in ("m.tif", "m_X2.tif"):
        tifffile.imwrite(tmp_path / name, MOVIE, **GREY)
    assert "m_X2.tif seems to continue" in opened(tmp_path / "m.tif")[1]


def test_a_zarr_array_that_lacks_chunks_says_so(tmp_path):
    array = pytest.importorskip("zarr").open(
        str(tmp_path), mode="w", shape=MOVIE.shape, chunks=(1, 8, 9), dtype="u2"
    )
    array[:5] = MOVIE[:5]
    assert "2 of the array's 7 chunks" in opened(tmp_path)[1]


def test_a_czi_file_that_lacks_a_frame_is_refused(tmp_path):
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(tmp_path / "m.czi")) as file:
        for t in (0, 1, 3):
            file.write(MOVIE[t, ..., None], plane={"T": t})
    with pytest.raises(InputError, match="image 2 of 4 is missing"):
        opened(tmp_path / "m.czi")


def test_a_file_that_is_replaced_while_open_is_an_input_error(tmp_path):
    path, _ = FORMS["npy"](MOVIE, tmp_path)
    with open_movie(path) as movie:
        np.save(path, np.concatenate([MOVIE[::-1], MOVIE]))
        with pytest.raises(InputError, match="changed since it was opened"):
            movie.read(0, 7)
