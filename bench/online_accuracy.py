"""`pytrack.stream` beside `pytrack.track`, both with their defaults: python -m bench.online_accuracy"""

from __future__ import annotations

import pandas as pd

import pytrack
from bench.accuracy_scores import accuracy
from bench.scenes import make

SCENES = ("bright", "dim", "apart")
SEEDS = (1, 2, 3)


def main() -> None:
    print("scene seed interface spots links rmse coverage")
    for scene in SCENES:
        for seed in SEEDS:
            movie, truth = make(scene, seed)
            found = {"track": pytrack.track(movie).tracks, "stream": pd.concat(pytrack.stream(iter(movie)))}
            for name, tracks in found.items():
                scores = accuracy(tracks, truth, movie.shape)
                print(scene, seed, name, *(f"{value:.3f}" for value in scores.values()), flush=True)


if __name__ == "__main__":
    main()
