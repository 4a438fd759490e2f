"""Every command and flag. Nothing heavy is imported here, so help and typing errors come at once."""

from __future__ import annotations

import argparse
from collections.abc import Container, Sequence
from typing import Any, NoReturn

from pytrack._version import VERSION
from pytrack.cli.analysis_arguments import add_analysis_commands
from pytrack.cli.flags import (
    count,
    flag,
    frame_range,
    index,
    not_negative,
    path,
    positive,
    share,
    switch,
    two_ranges,
)
from pytrack.errors import InputError

# By the keywords of `pytrack.track` and `pytrack.simulate`, which hold the defaults.
MOVIE_FLAGS = {
    "channel": flag(str, "N|NAME", "from 0; required where there are several"),
    "position": flag(index, "N", "from 0; required where there are several"),
    "plane": flag(index, "N", "Z plane, from 0; required where there are several"),
    "frames": flag(frame_range, "A:B[:STEP]", "as a Python slice; the output keeps the file's numbering"),
    "axes": flag(str, "LETTERS", "such as TCYX, where the file names its axes wrongly or not at all"),
    "crop": flag(two_ranges, "Y0:Y1,X0:X1", "rows and columns, as Python slices; positions stay the file's"),
    "bin": flag(count, "N", "sum squares of N × N pixels, for wide spots; positions stay the file's"),
    "project": {"choices": ("max", "sum"), "help": "merge the Z planes"},
}
_MICROSCOPE_FLAGS = {
    "pixel_size": flag(positive, "UM", "in µm (default: from the file)"),
    "frame_interval": flag(positive, "S", "seconds between the file's frames (default: from the file)"),
    "duty_cycle": flag(share, "SHARE", "share of the interval that is lit and recorded (default: 1)"),
    "psf_sigma": flag(positive, "PX", "hold the spots' width fixed (default: learned)"),
    "invert": switch("the spots are dark on a bright field"),
    "min_intensity": flag(positive, "COUNTS", "take dimmer spots for background; counts are a spot's sum"),
    "mask": flag(path, "IMAGE", "track only where this image is nonzero"),
}
_MODEL_FLAGS = {
    "motion": {
        "choices": ("brownian", "velocity"),
        "help": "only diffusion, or one smooth velocity (default: diffusion and runs, as the movie shows)",
    },
    "states": flag(count, "N", "number of diffusive states (default: chosen from the data)"),
    "drift": switch("learn a drift that all particles share"),
    "preset": {"choices": ("paper",), "help": "the original paper's model and moves"},
    "initial_tracks": flag(path, "FILE", "refine another tracker's result"),
}
_SAMPLER_FLAGS = {
    "seed": flag(index, "N", "the same seed gives the same files (default: 0)"),
    "chains": flag(count, "N", "independent chains to pool (default: 1)"),
    "threads": flag(count, "N", "threads for a movie; the result does not depend on them"),
    "sweeps": flag(count, "N", "exactly this many after warm-up (default: until converged)"),
}
TRACK_FLAGS = {**MOVIE_FLAGS, **_MICROSCOPE_FLAGS, **_MODEL_FLAGS, **_SAMPLER_FLAGS}
SIMULATE_FLAGS = {
    "frames": flag(count, "N", "number of frames"),
    "height": flag(count, "PX", "rows in a frame"),
    "width": flag(count, "PX", "columns in a frame"),
    "density": flag(not_negative, "PER_PX", "molecules per pixel"),
    "photons": flag(positive, "N", "mean photons from a molecule in a frame"),
    "background": flag(not_negative, "N", "photons per pixel and frame"),
    "psf_sigma": flag(positive, "PX", "width of a spot"),
    "diffusion": flag(not_negative, "D", "px²/frame, one value for each state", nargs="+"),
    "survival": flag(share, "SHARE", "chance of lasting to the next frame"),
    "duty_cycle": flag(share, "SHARE", "share of the interval that is lit and recorded"),
    "preset": {"choices": ("paper",), "help": "the original paper's model"},
    "seed": flag(index, "N", "the same seed gives the same movie"),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break with the next flag that starts alike.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    words: list[str] = []
    for word in map(str, argv):
        if words[-1:] in (["--frames"], ["--crop"]) and ":" in word:
            words[-1] += f"={word}"  # or argparse takes "-100:" for a flag
        else:
            words.append(word)
    return build_parser().parse_args(words)


def keywords(arguments: argparse.Namespace, flags: Container[str]) -> dict[str, Any]:
    """Those of `flags` that were given."""
    return {name: value for name, value in vars(arguments).items() if name in flags}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pytrack", description="Bayesian single-particle tracking straight from the pixels."
    )
    parser.add_argument("--version", action="version", version=f"pytrack {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, output: tuple[str, str] | None = None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if output:
            sub.add_argument("-o", "--output", required=True, **flag(path, *output))
        return sub

    track = command("track", "find the tracks in a movie, with error bars", ("OUT", "folder for the result"))
    track.add_argument("movie", **flag(path, "MOVIE", "TIFF, .npy, ND2, CZI, Zarr, video, or a folder"))
    _add_track_flags(track)

    simulate = command("simulate", "make a movie and its true tracks", ("MOVIE.tif", "TIFF or .npy to write"))
    simulate.add_argument("--overwrite", **switch("replace files that are not an earlier simulation"))
    _add_keywords(simulate, "scene", SIMULATE_FLAGS)

    export = command("export", "write a result's tracks for another tool", ("FILE", "file to write"))
    export.add_argument("results", nargs="+", **flag(path, "OUT", "a result, or several to pool"))
    export.add_argument("--to", required=True, **flag(str, "FORMAT", "trackmate, isbi, spot-on or saspt"))
    export.add_argument("--overwrite", **switch("replace a file that is not an earlier export"))

    score = command("score", "compare tracks with the truth by OSPA and the ISBI 2012 measures, in pixels")
    score.add_argument("found", **flag(path, "FOUND", "a result's folder, CSV, or TrackMate or ISBI XML"))
    score.add_argument("truth", **flag(path, "TRUTH", "the true tracks, in any of these forms"))
    score.add_argument("--pixel-size", **flag(positive, "UM", "for a file whose lengths are not in pixels"))
    score.add_argument("--frame-interval", **flag(positive, "S", "for a file with times and no frames"))
    score.add_argument("--json", **switch("print the measures as JSON"))

    batch = command("batch", "track many movies", ("OUT", "folder for the results, one folder each"))
    movies = flag(path, "MOVIES", "movies, or a CSV with the columns movie, name, condition, mask")
    batch.add_argument("movies", nargs="+", **movies)
    batch.add_argument("--jobs", **flag(count, "N", "movies at a time (default: enough to fill the cores)"))
    batch.add_argument("--scheduler", **flag(path, "ADDRESS", "run on this Dask cluster, not locally"))
    _add_track_flags(batch)

    add_analysis_commands(command)
    command("info", "show the version, instruction set and threads")
    return parser


def _add_keywords(parser: argparse.ArgumentParser, title: str, flags: dict[str, Any]) -> None:
    group = parser.add_argument_group(title)
    for name, settings in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", default=argparse.SUPPRESS, **settings)


def _add_track_flags(parser: argparse.ArgumentParser) -> None:
    _add_keywords(parser, "part of the file", MOVIE_FLAGS)
    _add_keywords(parser, "microscope", _MICROSCOPE_FLAGS)
    _add_keywords(parser, "model", _MODEL_FLAGS)
    _add_keywords(parser, "sampler", _SAMPLER_FLAGS)
    output = parser.add_argument_group("output")
    output.add_argument("--resume", **switch("go on from a checkpoint, if any; leave a finished result"))
    output.add_argument("--overwrite", **switch("replace an earlier result"))
    output.add_argument("--no-report", **switch("skip report.html"))
    output.add_argument("--quiet", **switch("print nothing but errors"))
