import json

import pandas as pd
import pytest

import pytrack
from tests.cli.running import contents, refusal, run
from tests.results.handmade import brownian_tracks, result_of, switching_tracks

ESTIMATE = {"mean", "low", "high", "unit"}


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    for seed, name in enumerate(("one", "<b>two")):
        truth = switching_tracks([[0.9, 0.1], [0.1, 0.9]], seed, count=60, speed=2.0, survival=0.97)
        result_of(truth, size=4000, diffusion=(0.01, 1.0), draws=2).save(folder / name)
    return folder


def figures_in(folder):
    return json.loads((folder / "analysis.json").read_text())


def test_it_pools_the_results_into_figures_tables_and_a_page(cells, tmp_path):
    assert run("analyze", cells, "-o", tmp_path).code == 0
    figures, results = figures_in(tmp_path), [pytrack.load(each) for each in sorted(cells.iterdir())]
    resting, running = figures["states"]
    assert (figures["format"], resting["kind"], running["kind"]) == (1, "diffusive", "directed")
    assert all(set(running[key]) == ESTIMATE for key in running.keys() - {"kind"})
    assert running["speed"]["mean"] == pytest.approx(2)
    assert (resting["speed"], figures["confinement_radius"]) == (None, None)
    assert figures["switching"][0][1]["mean"] == pytest.approx(0.11, rel=0.2)
    for name in figures["units"]:
        table = getattr(pytrack.analysis, name.removesuffix(".csv"))(results)
        pd.testing.assert_frame_equal(
            pd.read_csv(tmp_path / name), table, check_dtype=False, check_index_type=False, rtol=1e-5
        )
    page = (tmp_path / "analysis.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;two" in page
    assert "<b>two" not in page


def test_a_selection_of_a_handful_is_counted_and_warned_of(cells, tmp_path):
    done = run("analyze", cells / "one", "-o", tmp_path, "--where", "particle < 4")
    assert figures_in(tmp_path)["counts"]["tracks"] == 4
    assert "rests on only 4 tracks" in done.err


@pytest.mark.parametrize(
    ("where", "complaint"),
    [
        ("lenght > 3", "from the columns particle, length"),
        ("length", "not true or false"),
        ("length < 0", "No track is left"),
    ],
)
def test_a_bad_selection_gets_one_message(cells, tmp_path, where, complaint):
    assert complaint in refusal("analyze", cells, "-o", tmp_path / "new", "--where", where)
    assert not (tmp_path / "new").exists()


def test_results_that_do_not_match_get_one_message(cells, tmp_path):
    result_of(brownian_tracks(count=9)).save(tmp_path / "plain")
    assert "different motion states" in refusal("analyze", cells, tmp_path / "plain", "-o", tmp_path / "new")


def test_a_folder_without_results_gets_one_message(tmp_path):
    assert "no finished result" in refusal("analyze", tmp_path, "-o", tmp_path / "new")


def test_somebody_elses_table_is_not_replaced(cells, tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    assert "--overwrite" in refusal("analyze", cells, "-o", tmp_path)
    assert contents(tmp_path) == {"runs.csv": b"mine"}
