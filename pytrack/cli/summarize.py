"""`pytrack summarize`."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from pytrack.cli.messages import counted, estimate, warn
from pytrack.cli.process import Stop
from pytrack.cli.table_file import check_free, write_table
from pytrack.errors import InputError
from pytrack.results.comparison import LEADING_COLUMNS, compare
from pytrack.results.conditions import find_results

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def run(arguments: argparse.Namespace, stop: Stop) -> int:
    path = Path(arguments.output)
    check_free(path, LEADING_COLUMNS, arguments.overwrite)
    members, unfinished = find_results(arguments.results)
    if not members:
        raise InputError(
            f"There is no finished result in {', '.join(arguments.results)}. "
            "Name the output of `track` or `batch`, and finish stopped runs with --resume."
        )
    table = compare(members)
    as_text = {name: table[name].map(_kept_as_text) for name in ("condition", "name", "unit")}
    write_table(table.assign(**as_text), path)

    for folder in unfinished:
        warn(f"{folder} has no finished result, and was left out.")
    for row in table[table["level"] == "condition"].itertuples():
        ends = {"mean": row.diffusion, "low": row.diffusion_low, "high": row.diffusion_high}
        diffusion = {key: None if math.isnan(value) else value for key, value in ends.items()}
        doubt = f"; {row.movies - row.converged} NOT converged" if row.converged < row.movies else ""
        value = estimate({**diffusion, "unit": row.unit})
        print(f"{row.condition}: {counted(row.movies, 'movie')}, D = {value}{doubt}")
    print(f"Table: {path}")
    return 0


def _kept_as_text(cell: object) -> object:
    """A spreadsheet would run a name such as "=cell1" or "+drug" as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
