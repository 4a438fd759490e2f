import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from pytrack import InputError, read_tracks

CLEAN = "particle,frame,x,y\n0,0,10.25,1020.5\n0,1,11.125,21.75\n3,1200,-0.25,3.5\n"
TRACKS = pd.DataFrame(
    {"particle": [0, 0, 3], "frame": [0, 1, 1200], "x": [10.25, 11.125, -0.25], "y": [1020.5, 21.75, 3.5]}
)
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
TRACKMATE = """\
LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME
Label,Spot ID,Track ID,X,Y,T,Frame
Label,Spot ID,Track ID,X,Y,T,Frame
,,,(µm),(µm),(sec),
ID9,9,3,-0.125,1.75,120.0,1200
ID1,1,0,5.125,510.25,0.0,0
ID5,5,,7.0,7.0,0.0,0
ID2,2,0,5.5625,10.875,0.1,1
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tracks") / "found.csv"

    def read(content, encoding="utf-8", **calibration):
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return read_tracks(path, **calibration)

    return read


SAVED_AS = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": HEADER + '0,0,"10,25","1020,5"\n0,1,"11,125","21,75"\n3,1200,"-0,25","3,5"\n',
    "grouped digits": CLEAN.replace("1020.5", '"1,020.5"').replace("1200", '"1,200"'),
    "grouped by points": "particle;frame;x;y\n0;0;10,25;1.020,5\n0;1;11,125;21,75\n3;1.200;-0,25;3,5\n",
    "typographic": CLEAN.replace("1020", "1\u202f020").replace("-", "−").replace("10.25", "１０．２５"),
    "aligned with spaces": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "numpy header": "# " + CLEAN.replace(",", " "),
    "capitals": CLEAN.upper(),
    "other names": "Track ID, Frame, X [px], Y [px]\n" + BODY,
    "title": 'sep=,\n"Cell 3, 5" dish\nThe particle frame x y table\n\n' + CLEAN,
    "empty rows and notes": HEADER + ",,,\n" + "\n# checked, twice\n".join(ROWS) + "\nEnd of export\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "joined files": HEADER + ROWS[2] + "\ufeff" + CLEAN,
    "index column": TRACKS.to_csv(),
    "whole numbers as floats": TRACKS.astype(float).to_csv(index=False, float_format="%.8e"),
    "text column": TRACKS.assign(note=["a,b", 'two\n"lines"', "nul\0"]).to_csv(index=False, escapechar="\\"),
    "unlinked spots": CLEAN + "None,4,1,1\n,4,2,2\n-1,4,3,3\n-1,4,5,5\n",
    "padded gaps": CLEAN + "0,2,NaN,NaN\n0,3,,\n",
    "t for frame": CLEAN.replace("frame", "t"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_tracks(read, form):
    assert_frame_equal(read(SAVED_AS[form]), TRACKS)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_trackmates_unit_row_is_understood_in_any_encoding(read, encoding):
    assert_frame_equal(read(TRACKMATE, encoding, pixel_size=0.5), TRACKS)


def test_trackmate_positions_without_a_unit_are_pixels_unless_the_movie_is_calibrated(read):
    text = "TRACK_ID,FRAME,POSITION_X,POSITION_Y\n" + BODY
    assert_frame_equal(read(text), TRACKS)
    with pytest.raises(InputError, match="pixels or micrometres"):
        read(text, pixel_size=0.16)


@pytest.mark.parametrize(
    "text",
    [
        "particle,frame,x_um,y_um\n1,4,0.5,1",
        "particle,frame,x [nm],y [nm]\n1,4,500,1000",
        "particle,frame,x,y\n,,um,um\n1,4,0.5,1",
        "particle,frame,x (um),y (um),x (px),y (px)\n1,4,9,9,5,10",
        "frame,t,trajectory,x,y\n4,0.08,1,0.5,1",
        "y,x,frame,trajectory\n10,5,4,1",
        "particle,t,x,y\n1,0.08,5,10",
        "particle,Time (ms),x,y\n1,81,5,10",
    ],
)
def test_physical_units_become_pixels_and_frames(read, text):
    tracks = read(text, pixel_size=0.1, frame_interval=0.02)
    np.testing.assert_allclose(tracks.to_numpy(), [[1, 4, 5, 10]])


def test_named_tracks_are_numbered_in_order(read):
    assert read(HEADER + "b,0,1,1\na,0,2,2\nb,1,3,3\n")[["particle", "x"]].to_numpy().tolist() == [
        [0, 1],
        [0, 3],
        [1, 2],
    ]


@pytest.mark.parametrize("header", [HEADER, "frame,t,trajectory,x,y\n"])
def test_a_header_alone_is_an_empty_table(read, header):
    assert_frame_equal(read(header), TRACKS.head(0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header row"),
        (BODY, "no column for particle or frame or x or y"),
        ("frame;x;y\n0;1;1", r"no column for particle \(found 'frame', 'x', 'y'\)"),
        ("particle,frame,x,y,X\n0,0,1,1,2", "several columns for x"),
        (CLEAN + "0,5,about 3,1", "line 5 has 'about 3' for x"),
        ("title\n" + CLEAN + "0,5,1,", "line 6 has '' for y"),
        (HEADER + "a,b,c,d", "line 2 has 'b' for frame"),
        (CLEAN + "0,5,1e999,1", "line 5 has '1e999' for x"),
        (CLEAN + "0,5,1", "line 5 has 3 cells"),
        (CLEAN.replace(".", ","), "line 2 has 6 cells"),
        (CLEAN + "0,2.5,1,1", "line 5 has frame 2.5"),
        (CLEAN + "0,-1,1,1", "count up from 0"),
        (CLEAN + "0,1,7,7", "line 5 gives a track a second spot in frame 1"),
        ('particle,frame,x,y,note\n0,0,1,1,"open\n0,1,2,2,b\n', "line 2 is not valid CSV"),
        ("particle;frame;x;y\n0;0;1,234;1.234", "mix decimal marks"),
        (TRACKMATE, "Give the pixel size"),
        ("frame,t,trajectory,x,y\n4,0.08,1,0.5,1", "Give the pixel size"),
        ("particle,frame,x (au),y (au)\n" + BODY, "unit 'au' is unknown"),
        ("particle,t,x,y\n0,0.1,1,1", "Give the frame interval"),
        ("particle,t,x,y\n0,0,1,1\n0,20,1,1", "frames or times"),
        (b"II*\0" + bytes(range(256)), "not a text file"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"found\.csv: .*{message}"):
        read(content)


def test_times_that_do_not_fit_the_frame_interval_are_refused(read):
    with pytest.raises(InputError, match=r"line 3 has time 0\.03, which falls between frames"):
        read("particle,t,x,y\n0,0,1,1\n0,0.03,1,1", frame_interval=0.02)


@pytest.mark.parametrize("value", [0, -1, float("nan"), float("inf"), "0.1"])
def test_a_nonsense_calibration_is_refused(value):
    with pytest.raises(InputError, match="pixel size must be a positive number"):
        read_tracks(TRACKS, pixel_size=value)


def test_a_result_folder_stands_for_its_table(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_tracks(tmp_path)
    (tmp_path / "tracks.csv").write_text(CLEAN)
    assert_frame_equal(read_tracks(tmp_path), TRACKS)


@pytest.mark.parametrize(
    "table",
    [
        TRACKS.set_index("frame", drop=False),  # as trackpy's filters leave it
        TRACKS.set_index(["particle", "frame"]),
        TRACKS.convert_dtypes().iloc[::-1],
        TRACKS.astype(np.float32).rename(columns=str.title).assign(mass=1),
    ],
)
def test_a_dataframe_is_read_and_left_unchanged(table):
    before = table.copy()
    assert_frame_equal(read_tracks(table), TRACKS)
    assert_frame_equal(table, before)


POSITION = st.floats(-1e4, 1e4)


@given(
    spots=st.dictionaries(st.tuples(st.integers(0, 5), st.integers(0, 5000)), st.tuples(POSITION, POSITION)),
    order=st.permutations(list(TRACKS)),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.text(max_size=20).filter(lambda title: title.isprintable() and "<" not in title),
)
def test_any_table_survives_any_dialect_exactly(read, spots, order, separator, decimal, newline, title):
    rows = [(*key, *position) for key, position in spots.items()]
    table = pd.DataFrame(rows, columns=list(TRACKS)).astype(TRACKS.dtypes)
    text = table[order].to_csv(index=False, sep=separator, decimal=decimal, lineterminator=newline)
    expected = table.sort_values(["particle", "frame"], ignore_index=True)
    assert_frame_equal(read(title + newline + text), expected, check_exact=True)


@given(st.lists(st.tuples(st.integers(0, len(TRACKMATE)), st.binary(max_size=3)), min_size=1, max_size=4))
def test_a_damaged_file_gives_a_valid_table_or_a_message(read, damage):
    data = bytearray(TRACKMATE.encode())
    for at, replacement in damage:
        data[at : at + 2] = replacement
    try:
        tracks = read(bytes(data), pixel_size=0.5)
    except InputError:
        return
    assert tracks.dtypes.equals(TRACKS.dtypes)
    assert np.isfinite(tracks.to_numpy()).all()


@pytest.mark.parametrize(
    "text",
    [
        'particle,frame,x,y\n1,0,"4,397","12,690"\n1,1,"4,420",980\n',
        'particle,frame,x (nm),y (nm)\n1,0,"4,397","12,690"\n1,1,"4,420","1,980"\n',
        "particle;frame;x;y\n1;0;4.397;12.690\n1;1;4.420;980\n",
        "particle;frame;x;y\n1;999;4;12\n1;1.000;4;9\n",
    ],
)
def test_thousands_that_could_be_decimals_are_refused(read, text):
    with pytest.raises(InputError, match="may be thousands"):
        read(text, pixel_size=0.16)


@pytest.mark.parametrize(
    ("cells", "x"),
    [
        ("4,397;12,690", 4.397),
        ("4,397;0,690", 4.397),
        ("1,004,397;12,690", 1004397),
        ("1.004.397;690", 1004397),
    ],
)
def test_marks_that_can_only_be_one_thing_are_read(read, cells, x):
    assert read(f"particle;frame;x;y\n1;0;{cells}\n").x.tolist() == [x]


def test_one_column_can_settle_the_mark_of_another(read):
    assert read("particle;frame;x;y\n1;0;4,397;0,5\n1;1;98;1\n").x.tolist() == [4.397, 98]


@pytest.mark.parametrize("heading", ["Unit", "units", "Space unit"])
def test_a_column_of_units_gives_the_unit(read, heading):
    text = f"particle,frame,x,y,{heading}\n0,0,1.6,3.2,µm\n0,1,3.2,1.6,\n"
    assert read(text, pixel_size=0.16).x.tolist() == pytest.approx([10, 20])
    with pytest.raises(InputError, match="pixel size"):
        read(text)
    with pytest.raises(InputError, match="different units"):
        read(text + "0,2,1600,3200,nm\n", pixel_size=0.16)
    assert read(text.replace("µm", "counts")).x.tolist() == [1.6, 3.2]


def test_imaris_counts_frames_from_one_and_other_whole_times_are_not_guessed_at(read):
    units = {"pixel_size": 0.5, "frame_interval": 0.01}
    imaris = read("Position X,Position Y,Unit,Time,TrackID\n4.5,0.5,µm,1,7\n5,1,µm,2,7\n", **units)
    assert imaris.to_numpy().tolist() == [[7, 0, 9, 1], [7, 1, 10, 2]]
    assert read("track,time,x,y,time unit\n7,10,1,1,ms\n7,20,1,1,ms\n", **units).frame.tolist() == [1, 2]
    with pytest.raises(InputError, match="may be frames"):
        read("track,time,x,y\n7,1,1,1\n7,2,1,1\n", **units)


@pytest.mark.parametrize(
    "row", ["Total,1201,21.125,1045.75", "Grand Total,3", "Mean,400.3,7,348", ",Sum,21,1045"]
)
def test_a_row_of_totals_is_no_spot(read, row):
    assert_frame_equal(read(f"{CLEAN}{row}\n"), TRACKS)


def test_totals_are_told_from_labels(read):
    assert len(read("note,particle,frame,x,y\n,0,0,1,2\n,0,1,1,2\nTotal,0,1,2,4\n")) == 2
    assert len(read("particle,frame,x,y\n0,0,1,2\nTotal,0,1,2\n1,1,1,2\nTotal,1,1,2\n")) == 2
    assert len(read("method,particle,frame,x,y\nmean,0,0,1,2\nmean,0,1,1,2\nfit,1,0,2,4\n")) == 3
    with pytest.raises(InputError, match="line 5 has 'Totaal' among numbered tracks"):
        read(f"{CLEAN}Totaal,1201,21.125,1045.75\n")
