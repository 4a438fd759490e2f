"""Checks an installed pytrack with nothing but its own dependencies: simulate, track, report and score."""

import tempfile
from pathlib import Path

import pytrack
from pytrack._core.kernels import instruction_set
from pytrack.cli import main as command

SCENE = ["--frames", "10", "--height", "32", "--width", "40", "--density", "0.004", "--photons", "1500"]
MIN_JACCARD = 0.8  # of found and true spots; a sound build finds nearly all of these bright ones


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        movie, out = Path(folder, "movie.tif"), Path(folder, "out")
        assert command(["simulate", "-o", str(movie), *SCENE]) == 0
        assert command(["track", str(movie), "-o", str(out), "--sweeps", "20"]) == 0
        assert (out / "report.html").stat().st_size
        scores = pytrack.score(pytrack.load(out).tracks, pytrack.read_tracks(Path(folder, "movie_truth.csv")))
        assert scores["jsc"] > MIN_JACCARD, scores
    print(f"{pytrack.__file__} runs on {instruction_set()}")


if __name__ == "__main__":
    main()
