"""The commands that work on finished results, and their flags."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from pytrack.cli.flags import flag, path, switch


def add_analysis_commands(command: Callable[..., argparse.ArgumentParser]) -> None:
    summarize = command("summarize", "tabulate results by movie and by condition", ("TABLE", "CSV to write"))
    summarize.add_argument("results", nargs="+", **flag(path, "OUT", "results, or folders that hold them"))
    summarize.add_argument("--overwrite", **switch("replace a file that is not an earlier table"))
