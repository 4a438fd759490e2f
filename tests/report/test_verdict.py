import pytest

from pytrack.report.phrases import interval_of
from pytrack.report.verdict import findings, headline
from tests.results.handmade import brownian_tracks, result_of


@pytest.fixture
def summary():
    return result_of(brownian_tracks(count=12), calibration=(0.16, 0.01)).summary


def cautions(summary):
    return [
        f"{finding.title}. {finding.detail}" for finding in findings(summary) if finding.tone == "caution"
    ]


def test_a_sound_run_gives_its_answer_without_caution(summary):
    assert headline(summary) == "Found 12 tracks in 60 frames, with D = 0.640 µm²/s."
    assert "0.576 to 0.704 µm²/s" in findings(summary)[0].detail
    assert not cautions(summary)


@pytest.mark.parametrize(
    ("diagnosis", "problem", "remedy"),
    [
        ({"converged": False, "r_hat": None, "ess": None}, "did not converge", "more --sweeps"),
        ({"model_fits": False}, "does not fit", "--mask"),
    ],
)
def test_each_problem_comes_with_what_to_do(summary, diagnosis, problem, remedy):
    summary["diagnostics"].update(diagnosis)
    (caution,) = cautions(summary)
    assert problem in caution
    assert remedy in caution


def test_convergence_by_a_small_error_alone_explains_its_poor_r_hat(summary):
    assert "slowly" not in findings(summary)[1].detail
    summary["diagnostics"].update(r_hat=1.8, ess=3)
    assert "already known to 3%" in findings(summary)[1].detail


def test_only_the_missing_calibration_is_asked_for(summary):
    summary["calibration"]["frame_interval_s"] = None
    assert findings(summary)[-1].detail.endswith("give --frame-interval.")


def test_a_narrow_interval_gets_the_digits_that_tell_its_ends_apart():
    assert interval_of({"mean": 1.3002, "low": 1.2996, "high": 1.3008}) == "1.2996 to 1.3008"
