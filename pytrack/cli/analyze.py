"""`pytrack analyze`."""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pytrack.atomic import explain_write_errors, whole_files
from pytrack.cli.messages import counted, warn
from pytrack.cli.process import Stop
from pytrack.errors import InputError
from pytrack.report.analysis_page import named_estimates, write_analysis_page
from pytrack.report.phrases import number, value_of
from pytrack.results.analysis.overview import overview
from pytrack.results.analysis.pool import MAX_SPOTS, Pool, thinned
from pytrack.results.conditions import find_results
from pytrack.results.result import Result, load
from pytrack.results.selection import satisfying
from pytrack.results.store import as_json

FIGURES_FILE, PAGE_FILE = "analysis.json", "analysis.html"


def run(arguments: argparse.Namespace, stop: Stop) -> int:
    folder = Path(arguments.output)
    results = _selected(_loaded(arguments.results), arguments.where)
    controls = _loaded(arguments.control or [])
    pool, control = Pool.of(list(results.values())), Pool.of(list(controls.values())) if controls else None
    found = overview(pool, control)
    about = {
        "results": list(map(str, results)),
        "controls": list(map(str, controls)),
        "where": arguments.where,
    }
    tables = {f"{name}.csv": table for name, table in found.tables.items()}
    names = [*tables, PAGE_FILE, FIGURES_FILE]
    _check_destination(folder, names, arguments.overwrite)
    units = {name: table.attrs["units"] for name, table in tables.items()}
    with whole_files(folder, names) as drafts:
        for name, table in tables.items():
            _write(table, drafts / name)
        write_analysis_page(drafts / PAGE_FILE, pool, control, found, about)
        content = as_json(found.figures | about | {"units": units})
        (drafts / FIGURES_FILE).write_bytes(json.dumps(content, indent=2).encode() + b"\n")

    for warning in found.figures["warnings"]:
        warn(warning)
    print(f"{counted(found.figures['counts']['tracks'], 'track')} from {counted(len(results), 'result')}")
    for name, each in named_estimates(found.figures).items():
        print(f"  {name}: {value_of(each)} (95%: {number(each['low'])} to {number(each['high'])})")
    print(f"Page: {folder / PAGE_FILE}")
    return 0


def _loaded(folders: Sequence[str]) -> dict[Path, Result]:
    members, unfinished = find_results(folders)
    if folders and not members:
        raise InputError(f"{folders[0]} holds no finished result. Name the output of `track` or `batch`.")
    for folder in unfinished:
        warn(f"{folder} has no finished result, and was left out.")
    return {member.folder: load(member.folder) for member in members}


def _selected(results: dict[Path, Result], where: str | None) -> dict[Path, Result]:
    """A result in which no track is left goes, unless all would."""
    if where is None:
        kept = {folder: result for folder, result in results.items() if len(result.tracks)}
    else:
        thin = dict(zip(results, thinned(list(results.values()), MAX_SPOTS), strict=True))
        chosen = {folder: satisfying(result, where) for folder, result in thin.items() if len(result.tracks)}
        kept = {folder: thin[folder].select(particles) for folder, particles in chosen.items() if particles}
    if not kept:
        raise InputError(
            f"No track is left by the selection {where!r}." if where else "The results have no tracks."
        )
    for folder in (each for each in results if each not in kept):
        warn(f"{folder} has no tracks{' that are selected' if where else ''}, and was left out.")
    return kept


def _check_destination(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Only an earlier analysis is replaced unasked."""
    with explain_write_errors(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, but an analysis is a folder. Choose another name.")
        present = [name for name in names if (folder / name).exists()]
        if present and not overwrite and present[-2:] != [PAGE_FILE, FIGURES_FILE]:
            raise InputError(
                f"{folder} already holds {present[0]}. Choose another folder, or give --overwrite."
            )


def _write(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path, index=False, float_format="%.7g", lineterminator="\n")
