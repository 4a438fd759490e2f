"""Stores a checkpoint of each kind of model, with the result that it held, in a new folder.

Run it once for each new format. Later releases must resume these files as they are.

    python -m tests.stored.make_checkpoints tests/stored/checkpoints_N
"""

import json
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import pytrack

ROUNDS, SWEEPS = 2, 12
GIVEN = pd.DataFrame(
    {"particle": [0, 0, 1], "frame": [0, 2, 1], "x": [5.5, 6.0, 12.25], "y": [7.0, 7.5, 3.0]}
)
RUNS = {
    "states": ("plain", {"states": 2, "drift": True, "chains": 2, "fixed": {"blink_on": 0.5}}),
    "paper": ("plain", {"preset": "paper"}),
    "velocity": ("plain", {"motion": "velocity", "frames": "1:6"}),
    "given": ("plain", {"initial_tracks": GIVEN, "mask": np.tri(20, 24, 14, bool)}),
    "blur": ("blurred", {}),
    "empty": ("empty", {}),
}


def movies():
    def film(side, **options):
        movie, _ = pytrack.simulate(frames=6, height=side, width=side + 4, survival=1, **options)
        return np.rint(movie).astype(np.uint16)

    return {
        "plain": film(20, density=0.005, photons=1500, seed=3),
        "blurred": sum(
            film(48, psf_sigma=width, photons=4000, seed=seed) for seed, width in enumerate((1, 2.2))
        ),
        "empty": film(12, density=0),
    }


def held(result):
    return {
        "tracks": result.tracks[["frame", "x", "y", "probability"]].to_dict("list"),
        "parameters": {name: draws.tolist() for name, draws in result.draws.parameters.items()},
        "whole_draws": [len(result.draws.tracks(index)) for index in range(len(result.draws))],
        "microscope": result.summary["microscope"],
    }


def main(folder):
    folder.mkdir()
    pixels, expected = movies(), {}
    np.savez_compressed(folder / "movies.npz", **pixels)
    for name, (movie, options) in RUNS.items():
        stop, path = threading.Event(), folder / f"{name}.npz"
        with pytrack.Sampler(pixels[movie], **options, sweeps=SWEEPS, checkpoint=path, stop=stop) as sampler:
            for _ in range(ROUNDS):
                sampler.step()
            expected[name] = held(sampler.result())
            stop.set()
            with suppress(pytrack.Interrupted):
                sampler.step()
    (folder / "expected.json").write_text(json.dumps(expected) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
