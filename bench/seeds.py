"""Whether a run that has converged gives, with another seed, the same answer within its stated error."""

from __future__ import annotations

import argparse
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import pytrack
from bench.scenes import SCENES, make

MOVIES = ("bright", "dim", "cell", "dense")
SURE = 0.9  # probability
GATE = 1.5  # px


def agreement(one: pytrack.Result, other: pytrack.Result) -> dict[str, float]:
    """How the other's answer looks from the first's."""
    stated, found = one.summary["diffusion"], other.summary["diffusion"]
    sure = one.tracks[one.tracks["probability"] >= SURE]
    points = [table[["frame", "x", "y"]].to_numpy() * [2 * GATE, 1, 1] for table in (sure, other.tracks)]
    distances, rows = KDTree(points[1]).query(points[0])
    shifts = np.abs(points[0] - points[1][rows])[:, 1:] / sure[["x_std", "y_std"]].to_numpy()
    return {
        "D in interval": stated["low"] <= found["mean"] <= stated["high"],
        "D differs by": abs(found["mean"] / stated["mean"] - 1),
        "count differs by": abs(len(other.tracks) / len(one.tracks) - 1),
        "sure spots recur": np.mean(distances < GATE),
        "places in interval": np.mean(shifts[distances < GATE] < 1.96),
    }


def compare_seeds(movie: Any, seeds: int, **options: Any) -> dict[str, float]:
    """Means over all ordered pairs whose first run has converged."""
    results = [pytrack.track(movie, seed=seed, **options) for seed in range(seeds)]
    converged = [each.summary["diagnostics"]["converged"] for each in results]
    pairs = [agreement(results[i], results[j]) for i, j in permutations(range(seeds), 2) if converged[i]]
    sweeps = np.median([each.summary["diagnostics"]["sweeps"] for each in results])
    return {"converged": np.mean(converged), "sweeps": sweeps, **pd.DataFrame(pairs).mean()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.seeds", description=__doc__)
    parser.add_argument("movies", nargs="*", default=MOVIES, help="scenes, or the paths of movies")
    parser.add_argument("--seeds", type=int, default=4)
    options = parser.parse_args()
    rows = {}
    for name in options.movies:
        if name in SCENES:
            rows[name] = compare_seeds(make(name, 1)[0], options.seeds, duty_cycle=SCENES[name].duty_cycle)
        else:
            rows[Path(name).name] = compare_seeds(name, options.seeds)
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
