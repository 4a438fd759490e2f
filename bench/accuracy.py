"""pytrack's scores on the simulated scenes with its defaults, and the calibration of its probabilities."""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import pytrack
from bench.accuracy_scores import accuracy, verdicts
from bench.scenes import SCENES, make
from pytrack.sampling.threads import default_threads

PROBABILITY_BINS = (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 1.0)


def measure(name: str, seed: int) -> tuple[dict[str, float], pd.DataFrame]:
    movie, truth = make(name, seed)
    duty_cycle = getattr(SCENES[name], "duty_cycle", None)
    options = {"preset": "paper", "psf_sigma": 1} if duty_cycle is None else {"duty_cycle": duty_cycle}
    start = time.process_time()
    result = pytrack.track(movie, threads=1, **options)
    scores = {"seconds": time.process_time() - start, "found": len(result.tracks)}
    scores |= {name: result.summary["diagnostics"][name] for name in ("converged", "model_fits")}
    if truth.empty:
        return scores, pd.DataFrame()
    if duty_cycle is not None and not (truth["speed"] > 0).any():
        steps = (
            truth.query("particle >= 0").groupby("particle")[["frame", "x", "y"]].diff().query("frame == 1")
        )
        shown = (steps["x"] ** 2 + steps["y"] ** 2).mean() / (4 * (1 - duty_cycle / 3))
        scores["D error"] = abs(result.summary["diffusion"]["mean"] / shown - 1)
    return accuracy(result.tracks, truth, movie.shape) | scores, verdicts(result.tracks, truth, movie.shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=[name for name in SCENES if name != "large"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    arguments = parser.parse_args()
    runs = [(name, seed) for name in arguments.scenes for seed in arguments.seeds]
    with ProcessPoolExecutor(default_threads()) as pool:
        scores, spots = zip(*pool.map(measure, *zip(*runs, strict=True)), strict=True)
    print(pd.DataFrame(scores).groupby(np.array(runs)[:, 0], sort=False).mean().round(3).to_string())
    judged = pd.concat(spots)
    for stated, verdict in (("probability", "is_spot"), ("link_probability", "is_link")) * (not judged.empty):
        bins = judged.groupby(pd.cut(judged[stated], PROBABILITY_BINS), observed=True)
        table = bins.agg(rows=(verdict, "size"), stated=(stated, "mean"), right=(verdict, "mean"))
        print(f"\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main()
