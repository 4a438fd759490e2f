"""Time `pytrack track` on the `large` scene beside trackpy, with threads, scaling and memory. For Linux."""

from __future__ import annotations

import argparse
import importlib.util
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import tifffile

from bench.accuracy_scores import accuracy
from bench.baselines import trackpy_peer
from bench.scenes import SCENES, Scene, make

# 100 spots a frame, played 50 times over: 5 GB and a million spots.
LOOP = Scene(shape=(200, 512, 512), photons=300, density=100 / 512**2)
LOOPS = 50
PLAIN = ("--duty-cycle", "0", "--no-report")
SMALL = ("bright", "dim", "cell", "dense")
COMPILING_FRAMES = 20  # that trackpy sees before it is timed


class Timing(NamedTuple):
    seconds: float
    peak_bytes: float
    tracks: pd.DataFrame

    def __str__(self) -> str:
        return f"{self.seconds:7.1f} s {self.peak_bytes / 1e6:6.0f} MB {len(self.tracks):10,} spots"


def time_command(
    frames: Iterable[np.ndarray], shape: tuple[int, ...], threads: int, flags: Iterable[str] = PLAIN
) -> Timing:
    """From start-up to the last file, on as many cores as threads."""
    with tempfile.TemporaryDirectory() as folder:
        movie, result = Path(folder, "movie.tif"), Path(folder, "result")
        tifffile.imwrite(
            movie, iter(frames), shape=shape, dtype=np.uint16, bigtiff=True, photometric="minisblack"
        )
        command = [sys.executable, "-m", "pytrack", "track", movie, "-o", result, "--threads", str(threads)]
        command += [*flags, "--quiet"]
        measured = subprocess.check_output([sys.executable, "-m", "bench.stopwatch", str(threads), *command])
        return Timing(*map(float, measured.split()), pd.read_csv(result / "tracks.csv"))


def time_trackpy(movie: np.ndarray) -> tuple[float, pd.DataFrame]:
    """On one core, already compiled, with the movie in memory."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        trackpy_peer.track(movie[:COMPILING_FRAMES])
        start = time.perf_counter()
        tracks = trackpy_peer.track(movie)
        return time.perf_counter() - start, tracks
    finally:
        os.sched_setaffinity(0, cores)


def beside_trackpy(scene: Scene, threads: int) -> None:
    movie, truth = make(scene, 1)
    frames, height, width = movie.shape
    print(f"{frames} × {height} × {width} px, {len(truth):,} spots")
    peer_seconds, peer_tracks = time_trackpy(movie)
    print(f"{'trackpy':24}{peer_seconds:7.1f} s", flush=True)
    cases = {
        "one thread": (movie, 1),
        f"{threads} threads": (movie, threads),
        "a tenth of the frames": (movie[: frames // 10], 1),
        "a tenth of the area": (movie[:, : round(height / 10**0.5), : round(width / 10**0.5)], 1),
    }
    timings = []
    for label, (pixels, count) in cases.items():
        timings.append(time_command(pixels, pixels.shape, count))
        print(f"{label:24}{timings[-1]}", flush=True)
    one, several, brief, narrow = timings
    print(f"\nOne thread takes {one.seconds / peer_seconds:.2f} times as long as trackpy.")
    outcome = "identical" if one.tracks.equals(several.tracks) else "DIFFERENT"
    print(f"{threads} threads are {one.seconds / several.seconds:.2f} times as fast, with {outcome} tracks.")
    print(f"Ten times the frames take {one.seconds / brief.seconds:.1f} times as long.")
    print(f"Ten times the area takes {one.seconds / narrow.seconds:.1f} times as long.\n")
    found = {"pytrack": one.tracks, "trackpy": peer_tracks}
    print(pd.DataFrame({name: accuracy(each, truth, movie.shape) for name, each in found.items()}).T.round(3))


def small_movies(paths: list[Path]) -> None:
    print(f"{'':16}{'one thread':>36}{'two':>9}{'with the report':>18}")
    movies = {name: (make(name, 1)[0], ["--duty-cycle", str(SCENES[name].duty_cycle)]) for name in SMALL}
    movies |= {path.name: (tifffile.imread(path).astype(np.uint16), []) for path in paths}
    for name, (movie, flags) in movies.items():
        one, two = (time_command(movie, movie.shape, threads, [*flags, "--no-report"]) for threads in (1, 2))
        reported = time_command(movie, movie.shape, 1, flags)
        print(f"{name:16}{one}{two.seconds:7.1f} s{reported.seconds:16.1f} s", flush=True)


def long_movie(loop: Scene, loops: int, threads: int) -> None:
    movie, truth = make(loop, 1)
    shape = (loops * len(movie), *movie.shape[1:])
    print(f"{shape[0]} × {shape[1]} × {shape[2]} px, {loops * len(truth):,} spots", flush=True)
    timing = time_command(itertools.chain.from_iterable([movie] * loops), shape, threads)
    last_loop = timing.tracks.assign(frame=timing.tracks["frame"] - (loops - 1) * len(movie)).query(
        "frame >= 0"
    )
    print(timing)
    print(pd.DataFrame({"last loop": accuracy(last_loop, truth, movie.shape)}).T.round(3))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.speed", description=__doc__)
    parser.add_argument("--threads", type=int, default=2, help="to set beside one (default 2)")
    parser.add_argument(
        "--memory",
        action="store_true",
        help="instead track 10,000 × 512 × 512 px, which takes 5 GB of TMPDIR",
    )
    parser.add_argument(
        "--small",
        nargs="*",
        type=Path,
        metavar="TIFF",
        help="instead time the small scenes, and these movies",
    )
    options = parser.parse_args()
    if options.threads < 2:
        parser.error("--threads must be at least 2.")
    if options.memory:
        long_movie(LOOP, LOOPS, options.threads)
    elif options.small is not None:
        small_movies(options.small)
    elif importlib.util.find_spec("numba"):
        beside_trackpy(SCENES["large"], options.threads)
    else:
        parser.error("trackpy is several times slower without numba. Run `pip install numba` first.")


if __name__ == "__main__":
    main()
