"""`pytrack summarize`."""

from __future__ import annotations

import argparse
import math
import os
from contextlib import suppress
from pathlib import Path

from pytrack.atomic import whole_file
from pytrack.cli.messages import counted, estimate, warn
from pytrack.cli.process import Stop
from pytrack.errors import InputError
from pytrack.results.comparison import LEADING_COLUMNS, compare
from pytrack.results.conditions import find_results

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def run(arguments: argparse.Namespace, stop: Stop) -> int:
    path = Path(arguments.output)
    if os.path.isfile(path) and os.path.getsize(path) and not (arguments.overwrite or _is_table(path)):
        raise InputError(
            f"{path} is not an earlier table. Choose another name, or replace it with --overwrite."
        )
    members, unfinished = find_results(arguments.results)
    if not members:
        raise InputError(
            f"There is no finished result in {', '.join(arguments.results)}. "
            "Name the output of `track` or `batch`, and finish stopped runs with --resume."
        )
    table = compare(members)
    as_text = {name: table[name].map(_kept_as_text) for name in ("condition", "name", "unit")}
    with whole_file(path) as draft:
        table.assign(**as_text).to_csv(
            draft, index=False, float_format="%.7g", lineterminator="\n", errors="backslashreplace"
        )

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


def _is_table(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        header = ",".join(LEADING_COLUMNS).encode()
        return file.read(len(header)) == header
    return False


def _kept_as_text(cell: object) -> object:
    """A spreadsheet would run a name such as "=cell1" or "+drug" as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
