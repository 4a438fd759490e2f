import pytest

from pytrack.cli.movie_list import Entry, list_movies
from pytrack.errors import InputError
from tests.cli.running import tiny_movie
from tests.io.micromanager_files import write_parts
from tests.io.movie_forms import FORMS

CLEAN = "movie,name,condition,mask\nday1/a.tif,,5 µM,\nb.ome.tif,007,NA,b.png\n"
SAVED = {
    "clean": CLEAN.encode(),
    "Excel": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Windows code page": CLEAN.replace(",", ";").encode("cp1252"),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "title and empty rows": ("Movie\n\n" + CLEAN.replace("\n", "\n,,,\n")).encode(),
    "typed": CLEAN.replace("movie,name", "Movie,NAME").replace(",", " , ").replace("/", "\\").encode(),
    "quoted, with notes": CLEAN.replace("\n", ',"a, b"\n').replace("007", '"007"').encode(),
    "joined": CLEAN.replace("\nb", "\n\ufeffmovie,name,condition,mask\nb").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_list_reads_alike_however_it_was_saved(way, tmp_path):
    (tmp_path / "list.csv").write_bytes(SAVED[way])
    assert list_movies([str(tmp_path / "list.csv")], print) == [
        Entry(str(tmp_path / "day1" / "a.tif"), "a", "5 µM"),
        Entry(str(tmp_path / "b.ome.tif"), "007", "NA", str(tmp_path / "b.png")),
    ]


def test_names_come_from_files_folders_and_unexpanded_patterns(tmp_path):
    for name in ("a.1.ome.tif", "a.2.nd2"):
        (tmp_path / name).touch()
    entries = list_movies([str(tmp_path / "a.*"), str(tmp_path / "frames.v2") + "/"], print)
    assert [entry.name for entry in entries] == ["a.1", "a.2", "frames.v2"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("movie\nday1/cell.tif\nday2/Cell.tif\n", "collide"),
        ("movie,name\na.tif,../a\n", "cannot name"),
        ("movie,name\na.tif,..\n", "cannot name"),
        ("movie,name\na.tif,batch.json\n", "cannot name"),
        ("movie,name\n,a\n", "line 2: there is no movie"),
        ("movie,condition\na.tif,0,5 mM\n", "line 2 has more cells"),
        ("movie,movie\na.tif,b.tif\n", "two columns"),
        ("file\na.tif\n", "column movie"),
        ('movie,condition\na.tif,"ctrl\nb,x\nc,y\n', "line 2 opens a quote"),
        ('movie,notes\na.tif,"12 inch\nb.tif,x\nc.tif,6" disc\n', "line 2 opens a quote"),
    ],
)
def test_a_list_that_cannot_be_run_is_explained(text, cause, tmp_path):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        list_movies([str(tmp_path / "list.csv")], print)


@pytest.mark.parametrize(
    ("text", "names", "warning"),
    [
        ("name,movie\n#1,a.tif\n#2,frames\n3,c.tif\n", ["#1", "#2", "3"], ""),
        ("movie\n#1.tif\n# a remark\n", ["#1"], ""),
        ('movie,name,notes\na.tif,a,"two\nlines"\n', ["a"], "column(s) 'notes'"),
        ("movie\na.tif\n#b.tif\n", ["a"], "line 3 was left out"),
        ("b.tif\nmovie\na.tif\n", ["a"], "line 1 was left out"),
        ("Movie,Treatment,\na.tif,drug,\n", ["a"], "column(s) 'Treatment'."),
    ],
)
def test_no_row_or_column_is_left_out_without_a_word(text, names, warning, tmp_path):
    (tmp_path / "list.csv").write_text(text)
    (tmp_path / "#1.tif").touch()
    (tmp_path / "frames").mkdir()
    warnings = []
    assert [entry.name for entry in list_movies([str(tmp_path / "list.csv")], warnings.append)] == names
    assert [warning in each for each in warnings] == [True] * bool(warning)


@pytest.mark.parametrize("form", ["OME in two files", "OME with a companion", "NDTiff"])
def test_a_recording_in_two_files_is_one_movie(form, tmp_path):
    FORMS[form](tiny_movie(), tmp_path)
    warnings = []
    assert len(list_movies([str(tmp_path / "*.tif")], warnings.append)) == len(warnings) == 1


def test_each_position_is_one_movie_named_after_its_first_file(tmp_path):
    paths = [path for at in (0, 1) for path in write_parts(tmp_path, tiny_movie(), position=at, Positions=2)]
    entries = list_movies([str(path) for path in paths[::-1]], print)
    assert [entry.name for entry in entries] == ["cell_MMStack_Pos1", "cell_MMStack_Pos0"]
