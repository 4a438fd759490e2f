import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pytrack.results.conditions import record_conditions
from tests.cli.running import refusal, run


def write_summary(folder, diffusion=0.2, unit="µm²/s", states=2, converged=True):
    def estimate(mean, unit):
        return {"mean": mean, "low": 0.99 * mean, "high": 1.01 * mean, "unit": unit}

    summary = {
        "format": 1,
        "diffusion": diffusion and estimate(diffusion, unit),
        "states": [
            {"diffusion": estimate(diffusion * (0.5 + state), unit), "fraction": estimate(1 / states, "")}
            for state in range(states if diffusion else 0)
        ],
        "counts": {"tracks": 10, "spots": 100},
        "diagnostics": {"converged": converged},
    }
    folder.mkdir(parents=True)
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder


@pytest.fixture
def table(tmp_path):
    def summarize(*folders):
        assert run("summarize", *folders, "-o", tmp_path / "table.csv").code == 0
        rows = pd.read_csv(tmp_path / "table.csv")
        return rows[rows.level == "movie"], rows[rows.level == "condition"].set_index("condition")

    return summarize


def test_two_conditions_of_thirty_cells_give_one_table_with_intervals_over_cells(table, tmp_path):
    rng = np.random.default_rng(0)
    cells = {"control": rng.normal(0.2, 0.04, 30), "treated": rng.normal(0.4, 0.04, 30)}
    for condition, values in cells.items():
        for number, value in enumerate(values):
            write_summary(tmp_path / "out" / condition / f"cell{number}", value, converged=number > 0)
    movies, conditions = table(tmp_path / "out")
    assert list(movies.name) == [f"cell{number}" for number in range(30)] * 2
    for condition, values in cells.items():
        row = conditions.loc[condition]
        assert (row.movies, row.converged, row.spots, row.unit) == (30, 29, 3000, "µm²/s")
        assert (row.diffusion, row.diffusion_1) == pytest.approx(values.mean() * np.array([1, 1.5]))
        student_width = 2 * 2.045 * values.std(ddof=1) / np.sqrt(30)
        assert row.diffusion_high - row.diffusion_low == pytest.approx(student_width, rel=0.05)
    turned, shared = (
        table(tmp_path / "out" / "treated", tmp_path / "out")[1],
        conditions.filter(regex="^(?!.*difference)"),
    )
    assert turned.sort_index()[shared.columns].equals(shared)


def test_later_conditions_differ_from_the_first_by_welchs_interval(table, tmp_path):
    cells = {"control": [0.2, 0.25, 0.21], "treated": [0.3, 0.42, 0.35, 0.5], "unique": [0.3]}
    for condition, values in cells.items():
        for number, value in enumerate(values):
            write_summary(tmp_path / "out" / condition / f"cell{number}", value)
    differences = table(tmp_path / "out")[1].filter(like="diffusion_difference")
    welch = stats.ttest_ind(cells["treated"], cells["control"], equal_var=False).confidence_interval()
    expected = [[np.nan] * 3, [0.1725, welch.low, welch.high], [0.08, np.nan, np.nan]]
    np.testing.assert_allclose(differences, expected, rtol=1e-5)
    printed = run("summarize", tmp_path / "out", "-o", tmp_path / "table.csv").out
    assert "  fraction in state 1: 0.5 (95% interval 0.5 to 0.5)" in printed
    assert (
        f"µm²/s (95% interval {welch.low:.3g} to {welch.high:.3g})"
        in printed.partition("treated less control")[2]
    )


def test_a_batch_s_conditions_are_used_and_stay_text(table, tmp_path):
    folders = [write_summary(tmp_path / "out" / name) for name in ("=1+1", "b")]
    record_conditions(tmp_path / "out", {"=1+1": "-drug", "b": "wrong"})
    record_conditions(tmp_path / "out", {"=1+1": None, "b": "right"})
    movies, _ = table(*folders, tmp_path / "out" / "batch.json")
    assert list(zip(movies.name, movies.condition, strict=True)) == [("'=1+1", "'-drug"), ("b", "right")]


def test_a_movie_without_steps_is_listed_but_not_averaged(table, tmp_path):
    write_summary(tmp_path / "some" / "empty", diffusion=None)
    write_summary(tmp_path / "some" / "full")
    write_summary(tmp_path / "none" / "empty", diffusion=None)
    movies, conditions = table(tmp_path)
    assert len(movies) == 3
    assert conditions.movies.to_dict() == {"none": 0, "some": 1}
    assert conditions.diffusion["some"] == 0.2
    assert conditions.diffusion_low.isna().all()


@pytest.mark.parametrize(
    ("other", "cause"), [({"unit": "px²/frame"}, "units"), ({"states": 1}, "numbers of states")]
)
def test_results_that_do_not_compare_are_refused_by_name(other, cause, tmp_path):
    folders = write_summary(tmp_path / "a"), write_summary(tmp_path / "b", **other)
    message = refusal("summarize", tmp_path, "-o", tmp_path / "table.csv")
    assert all(str(part) in message for part in (f"mixed {cause}", *folders))
    assert not (tmp_path / "table.csv").exists()


def test_bad_input_is_explained_and_another_file_is_not_replaced(tmp_path):
    command = ("summarize", tmp_path, "-o", tmp_path / "table.csv")
    assert "no finished result" in refusal(*command)
    assert "not a folder" in refusal("summarize", tmp_path / "nowhere", *command[2:])
    (write_summary(tmp_path / "a") / "summary.json").write_text('{"format": 1}')
    assert "damaged" in refusal(*command)
    (tmp_path / "batch.json").write_text('{"format": 2}')
    assert "newer pytrack" in refusal(*command)
    (tmp_path / "table.csv").write_text("movie,name\n")
    assert "--overwrite" in refusal(*command)
