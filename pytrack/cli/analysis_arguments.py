"""The commands that work on finished results, and their flags."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from pytrack.cli.flags import flag, path, switch


def add_analysis_commands(command: Callable[..., argparse.ArgumentParser]) -> None:
    summarize = command("summarize", "tabulate results by movie and by condition", ("TABLE", "CSV to write"))
    summarize.add_argument("results", nargs="+", **flag(path, "OUT", "results, or folders that hold them"))
    summarize.add_argument("--overwrite", **switch("replace a file that is not an earlier table"))

    analyze = command(
        "analyze", "pool results, and measure binding, transport and confinement", ("FOLDER", "to write")
    )
    analyze.add_argument("results", nargs="+", **flag(path, "OUT", "results, or folders that hold them"))
    analyze.add_argument("--where", **flag(str, "EXPRESSION", "keep only some tracks, such as 'length >= 5'"))
    analyze.add_argument("--control", nargs="+", **flag(path, "OUT", "results whose molecules only bleach"))
    analyze.add_argument("--overwrite", **switch("replace files that are not an earlier analysis"))

    colocalize = command(
        "colocalize", "find the tracks of two channels that move together", ("PAIRS", "CSV to write")
    )
    colocalize.add_argument("a", **flag(path, "A", "one channel's result"))
    colocalize.add_argument("b", **flag(path, "B", "the other's, over the same frames"))
    beads = flag(
        path, "BEADS", "results of beads in A's channel and in B's (default: register by the tracks)"
    )
    colocalize.add_argument("--beads", nargs=2, **beads)
    colocalize.add_argument("--overwrite", **switch("replace a file that is not an earlier table"))
