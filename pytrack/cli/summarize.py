"""`pytrack summarize`."""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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
    conditions = table[table["level"] == "condition"].to_dict("records")
    states = range(sum(name.removeprefix("fraction_").isdecimal() for name in table))
    for row in conditions:
        unsettled = row["movies"] - row["converged"]
        doubt = f"; {unsettled} NOT converged" if unsettled else ""
        print(
            f"{row['condition']}: {counted(row['movies'], 'movie')}, D = {_estimate(row, 'diffusion')}{doubt}"
        )
        _print_fractions(row, states, "")
    for row in conditions[1:]:
        difference = _estimate(row, "diffusion_difference")
        print(f"{row['condition']} less {conditions[0]['condition']}: D = {difference}")
        _print_fractions(row, states, "_difference")
    print(f"Table: {path}")
    return 0


def _print_fractions(row: Mapping[Any, Any], states: range, suffix: str) -> None:
    for state in states:
        print(f"  fraction in state {state}: {_estimate(row, f'fraction_{state}{suffix}')}")


def _estimate(row: Mapping[Any, Any], name: str) -> str:
    ends = {"mean": row[name], "low": row[f"{name}_low"], "high": row[f"{name}_high"]}
    unit = row["unit"] if name.startswith("diffusion") else ""
    return estimate(
        {key: None if math.isnan(value) else value for key, value in ends.items()} | {"unit": unit}
    )


def _kept_as_text(cell: object) -> object:
    """A spreadsheet would run a name such as "=cell1" or "+drug" as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
