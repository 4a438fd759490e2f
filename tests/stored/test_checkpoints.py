"""Each format's checkpoints, as the code of that format wrote them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pytrack
from pytrack.run.checkpoint import FORMAT
from tests.stored.make_checkpoints import RUNS, SWEEPS, held
from tests.stored.test_format_1 import assert_holds


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_stored_checkpoint_opens_with_what_it_held_and_goes_on(number, name, tmp_path):
    folder, (movie, options) = Path(__file__).with_name(f"checkpoints_{number}"), RUNS[name]
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))[name]
    assert (expected["microscope"]["blur_levels"] > 1) == (name == "blur")
    checkpoint = shutil.copy(folder / f"{name}.npz", tmp_path)
    with np.load(folder / "movies.npz") as movies, np.load(checkpoint) as stored:
        pixels = movies[movie]
        assert json.loads(stored["tree"].tobytes())["format"] == number
    with pytrack.Sampler(pixels, **options, sweeps=SWEEPS, checkpoint=checkpoint) as sampler:
        assert_holds(held(sampler.result()), expected)
        while not sampler.done:
            sampler.step()
        result = sampler.result()
    assert result.summary["diagnostics"]["sweeps"] == SWEEPS
    assert len(result.tracks) == pytest.approx(len(expected["tracks"]["x"]), rel=0.2)
