"""Spots from a DataFrame or a CSV file, with named columns in any order."""

from __future__ import annotations

import itertools
import re

import numpy as np
import pandas as pd

from pytrack.errors import InputError
from pytrack.io.readers import units
from pytrack.io.tracks.columns import ALIASES, Column, choose_columns, split_unit
from pytrack.io.tracks.delimited import Rows, split_rows
from pytrack.io.tracks.numbers import check_not_grouped, decimal_mark, is_number, shows_decimals, to_numbers
from pytrack.io.tracks.spots import LARGEST_WHOLE, PIXELS, Spots, refuse_rows

EXTRA_HEADER_ROWS = 3  # TrackMate adds long names, short names and units
BLANKS = frozenset(["", "nan", "na", "n/a", "#n/a", "none", "null", "<na>", "-"])
TOTAL = re.compile(
    r"(?i)(.{1,40} )?(sub)?totals?:?|(sum|mean|average|median|count|summe|gesamt|gesamtergebnis|mittelwert):?"
)


def spots_from_dataframe(table: pd.DataFrame) -> Spots:
    levels = [name for name in table.index.names if name is not None and name not in table.columns]
    if levels:
        table = table.reset_index(level=levels)
    columns = choose_columns(list(table.columns))
    # By way of text, a table follows the very rules of a file. Floats survive that exactly.
    cells = {
        role: [str(cell).strip() for cell in table.iloc[:, columns[role].position].tolist()]
        for role in _roles(columns)
    }
    cells["label"] = [str(cell).strip() for cell in table.iloc[:, 0].tolist()]
    return _spots(pd.DataFrame(cells, dtype=object).rename_axis("row"), columns)


def spots_from_csv(text: str) -> Spots:
    headings, rows = split_rows(text)
    columns, extra_headers, rows = _read_extra_headers(choose_columns(list(headings)), rows)
    positions = [columns[role].position for role in _roles(columns)]
    headers, last = [headings, *extra_headers], max(positions[:4])
    lines, records = [], []
    for line, cells in rows:
        label = next(filter(None, cells))
        if cells in headers or (len(cells) <= last and TOTAL.fullmatch(label)):  # joined files repeat headers
            continue
        if len(cells) <= last or any(cells[len(headings) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells where the header has {len(headings)}. Check that the "
                "file is complete, and that commas are not both its separator and its decimal mark."
            )
        lines.append(line)
        records.append([*(cells[at] if at < len(cells) else "" for at in positions), label])
    table = pd.DataFrame(records, pd.Index(lines, name="line"), [*_roles(columns), "label"], object)
    return _spots(table, columns)


def _roles(columns: dict[str, Column]) -> list[str]:
    units = [role for role in ("length unit", "time unit") if role in columns]
    return ["particle", "frame" if "frame" in columns else "time", "x", "y", *units]


def _without_totals(cells: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet names such a row in the first cell that it fills. A word in many rows is a label."""
    is_lone = cells["label"].isin(list(filter(TOTAL.fullmatch, cells["label"].drop_duplicates(keep=False))))
    names = cells["particle"].unique()
    totals = list(filter(TOTAL.fullmatch, names))
    is_among_numbers = 0 < sum(map(is_number, names)) == len(names) - len(totals)
    return cells[~(is_lone & (len(cells) > 1) | cells["particle"].isin(totals) & is_among_numbers)]


def _read_extra_headers(
    columns: dict[str, Column], rows: Rows
) -> tuple[dict[str, Column], list[list[str]], Rows]:
    """Take the further rows of names and units from under the header."""
    extra: list[list[str]] = []
    for line, cells in rows:
        if len(extra) == EXTRA_HEADER_ROWS or not _continues_header(cells, columns):
            return columns, extra, itertools.chain([(line, cells)], rows)
        extra.append(cells)
        columns = {role: _with_unit(column, cells) for role, column in columns.items()}
    return columns, extra, rows


def _continues_header(cells: list[str], columns: dict[str, Column]) -> bool:
    under_x = "".join(cells[columns["x"].position :][:1])
    name, unit = split_unit(f"_{under_x}")
    return not any(map(is_number, cells)) and (bool(unit) or name in ("", *ALIASES["x"]))


def _with_unit(column: Column, cells: list[str]) -> Column:
    cell = cells[column.position] if column.position < len(cells) else ""
    unit = split_unit(f"_{cell}")[1]  # as a suffix, so that a bare "um" is found as well as "(um)"
    return column._replace(unit=unit or column.unit)


def _spots(cells: pd.DataFrame, columns: dict[str, Column]) -> Spots:
    # Trackers list unlinked spots without a track, and pad a track's gaps with rows that have no position.
    cells = cells[~(_blank(cells["particle"]) | _blank(cells["x"]) & _blank(cells["y"]))]
    cells = _without_totals(cells)
    x_unit, y_unit = (_length_unit(columns, role, cells) for role in "xy")
    mark = decimal_mark(positions := pd.concat([cells["x"], cells["y"]]))
    for role in () if shows_decimals(positions, mark) else _roles(columns)[:4]:
        check_not_grouped(cells[role], mark, are_large=role in ("x", "y") and x_unit == "nm")
    table = pd.DataFrame({"particle": _particles(cells["particle"], mark)})
    for name, role in zip(("time", "x", "y"), _roles(columns)[1:4], strict=True):
        table[name] = to_numbers(cells[role], mark)
        refuse_rows(
            cells[role],
            ~np.isfinite(table[name]),
            f"has {{!r}} for {role}. Make it a number, or remove the row.",
        )
    table = table[table["particle"] >= 0]  # saspt's sign of an unlinked spot
    if "frame" in columns:
        return Spots(table, x_unit, y_unit)
    time = columns["time"]._replace(unit=columns["time"].unit or _unit_in(cells, "time unit"))
    if (
        _is_from_imaris(columns)
        and not time.unit
        and (table["time"] % 1 == 0).all()
        and table["time"].min() >= 1
    ):
        return Spots(table.assign(time=table["time"] - 1), x_unit, y_unit)
    return Spots(table, x_unit, y_unit, _time_unit(time, table["time"]))


def _is_from_imaris(columns: dict[str, Column]) -> bool:
    """Its `Time` counts frames, from 1."""
    return {"positionx", "unit", "time", "trackid"} <= {column.name for column in columns.values()}


def _unit_in(cells: pd.DataFrame, role: str) -> str:
    """Empty if there is no such column. One that is called just `unit` may be of something else."""
    names = [name.strip("()[]").casefold() for name in cells[role].unique()] if role in cells else []
    named = sorted({name for name in names if name not in BLANKS})
    if role == "length unit" and not any(name in PIXELS or units.micrometres(1, name) for name in named):
        return ""
    if len(named) > 1:
        raise InputError(f"its rows are in different units, {named[0][:20]} and {named[1][:20]}. Use one.")
    return "".join(named)


def _blank(cells: pd.Series) -> pd.Series:
    return pd.Series([cell.lower() in BLANKS for cell in cells.tolist()], cells.index, dtype=bool)


def _particles(cells: pd.Series, mark: str) -> pd.Series:
    """Keep whole track numbers, and number any other names in order of appearance."""
    codes, names = pd.factorize(cells)
    numbers = to_numbers(pd.Series(names), mark)
    if (
        len(names) > 1
        and numbers[:-1].notna().all()
        and numbers.isna().any()
        and np.count_nonzero(codes == codes[-1]) == 1
    ):
        refuse_rows(
            cells, cells == names[-1], "has {!r} among numbered tracks. If it is no spot, remove the row."
        )
    if ((numbers % 1 == 0) & (numbers.abs() < LARGEST_WHOLE)).all():
        codes = numbers.to_numpy(np.int64)[codes]
    return pd.Series(codes, cells.index)


def _length_unit(columns: dict[str, Column], role: str, cells: pd.DataFrame) -> str | None:
    if unit := columns[role].unit or columns["x"].unit or columns["y"].unit or _unit_in(cells, "length unit"):
        return unit
    names = {column.name for column in columns.values()}
    if {"trajectory", "frame", "t"} <= names:
        return "µm"  # Spot-On's layout
    return None if {"trackid", "positionx"} <= names else "pixel"


def _time_unit(column: Column, times: pd.Series) -> str | None:
    if column.unit:
        return column.unit
    if (times % 1).any():
        return "s"
    if column.name != "t":
        return None
    steps = np.diff(np.unique(times))
    if steps.size and steps.min() > 1:
        raise InputError("its column t may hold frames or times. Rename it to frame, t (s) or t (ms).")
    return "frame"
