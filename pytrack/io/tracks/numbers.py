"""Numbers as spreadsheets write them, with either decimal mark and with grouped digits."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from pytrack.errors import InputError


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{group}'’\s][0-9]{{3}})+|[0-9]+"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?")


SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
TO_PLAIN = {
    ".": str.maketrans({"−": "-", ",": None, "'": None, "’": None}),
    ",": str.maketrans({"−": "-", ",": ".", ".": None, "'": None, "’": None}),
}
ONE_GROUP = {mark: re.compile(rf"[-+−]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}") for mark in ".,"}


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(cell) for spelling in SPELLINGS.values())


def decimal_mark(cells: pd.Series) -> str:
    """Tell the decimal mark from the positions, which nearly always have decimals."""
    with_comma, with_point = ([cell for cell in cells.tolist() if mark in cell] for mark in ",.")
    if not with_comma or not with_point:
        is_grouping = any(
            cell.count(",") > 1 or cell.count(".") > 1 for cell in with_comma + with_point if is_number(cell)
        )
        return "," if bool(with_comma) != is_grouping else "."
    numbers = [cell for cell in (*with_comma, *with_point) if is_number(cell)]
    fitting = [mark for mark, spelling in SPELLINGS.items() if all(map(spelling.fullmatch, numbers))]
    if len(fitting) != 1:
        raise InputError(
            f"its positions mix decimal marks, as in {with_comma[0][:20]!r} and {with_point[0][:20]!r}. "
            "Save it with one mark and without thousands separators."
        )
    return fitting[0]


def shows_decimals(cells: pd.Series, mark: str) -> bool:
    """Whether some cell has the mark where no group of thousands could."""
    return any(mark in cell and not ONE_GROUP[mark].fullmatch(cell) for cell in cells.tolist())


def check_not_grouped(cells: pd.Series, mark: str, are_large: bool = False) -> None:
    """Refuse a column in which what passes for the decimal mark may group thousands, as in 4,397 and 980."""
    marked = [cell for cell in cells.tolist() if mark in cell]
    if not marked or shows_decimals(cells, mark):
        return
    # A fixed number of decimals gives every cell a mark, and a free number gives none a last zero.
    is_mixed = len(marked) < len(cells)
    if (is_mixed or are_large) if mark == "," else (is_mixed and any(cell.endswith("0") for cell in marked)):
        raise InputError(
            f"{marked[0]!r} may be thousands or have three decimals. Save it without thousands separators, "
            "or with another number of decimals."
        )


def to_numbers(cells: pd.Series, mark: str) -> pd.Series:
    """Return floats, with NaN for whatever is not a number."""
    spelling, to_plain = SPELLINGS[mark], TO_PLAIN[mark]
    values = [
        float("".join(cell.translate(to_plain).split())) if spelling.fullmatch(cell) else np.nan
        for cell in cells.tolist()
    ]
    return pd.Series(values, cells.index, dtype=float)
