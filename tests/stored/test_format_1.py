"""What the first release wrote into format_1/. Those files are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pytrack

FOLDER = Path(__file__).with_name("format_1")
STORED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
EXPECTED = STORED["contents"]


def contents(result):
    """All that a result offers, as plain values."""
    return {
        "summary": result.summary,
        "tracks": result.tracks.fillna(-1).to_dict("list"),
        "parameters": {name: draws.tolist() for name, draws in result.draws.parameters.items()},
        "draws": [result.draws.tracks(index).sum().to_dict() for index in range(len(result.draws))],
        "snapshots": {name: np.nansum(each, dtype=float) for name, each in vars(result.snapshots).items()},
    }


def assert_holds(found, expected):
    """Later releases may add keys and columns, but must keep these."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value)
    elif isinstance(expected, list):
        for each, value in zip(found, expected, strict=True):
            assert_holds(each, value)
    else:
        assert found == (pytest.approx(expected) if isinstance(expected, float) else expected)


def test_a_result_of_format_1_opens_whole():
    assert EXPECTED["tracks"]["x"]
    assert EXPECTED["draws"]
    assert_holds(contents(pytrack.load(FOLDER / "result")), EXPECTED)


def test_a_result_of_format_1_can_be_exported_and_reported(tmp_path):
    result = pytrack.load(FOLDER / "result")
    pytrack.export_tracks(result, "trackmate", tmp_path / "tracks.xml")
    assert pytrack.score(pytrack.read_tracks(tmp_path / "tracks.xml"), result.tracks)["jsc"] == 1
    pytrack.write_report(result, FOLDER / "movie.npy", tmp_path / "report.html")
    assert "Switching rates" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_checkpoint_of_format_1_resumes_with_its_draws_kept(tmp_path):
    checkpoint = shutil.copy(FOLDER / "checkpoint.npz", tmp_path)
    with pytrack.Sampler(FOLDER / "movie.npy", **STORED["options"], checkpoint=checkpoint) as sampler:
        assert sampler.result().draws.parameters["spots"].shape[1] == STORED["checkpoint_rounds"]
        while not sampler.done:
            sampler.step()
        result = sampler.result()
    assert result.summary["diagnostics"]["sweeps"] == STORED["options"]["sweeps"]
    kept = np.s_[:, : STORED["checkpoint_rounds"]]
    for name, draws in EXPECTED["parameters"].items():
        assert np.array_equal(result.draws.parameters[name][kept], np.array(draws)[kept])
    assert pytrack.score(result.tracks, pytrack.load(FOLDER / "result").tracks)["jsc"] > 0.8
