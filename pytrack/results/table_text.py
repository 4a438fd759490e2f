"""A table of numbers as CSV text. `DataFrame.to_csv` takes ten times as long."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from pytrack._core.csv_rows import csv_rows
from pytrack.results.columns import Table, as_frame

SIGNIFICANT_DIGITS = 7  # 0.001 px or better, whatever the sensor; intensities keep any scale
_ROWS_AT_ONCE = 8192  # keeps the work in the processor's cache
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(309)])

AnyTable = TypeVar("AnyTable", bound=Table)


def rounded(table: AnyTable) -> AnyTable:
    """The table as it reads back from its text: 64-bit numbers, of `SIGNIFICANT_DIGITS` digits."""
    if isinstance(table, dict):
        return cast(AnyTable, {name: _rounded_column(column) for name, column in table.items()})
    return cast(AnyTable, as_frame(rounded(dict(table.reset_index(drop=True).items()))))


def _rounded_column(column: Any) -> Any:
    if _kind(column) == "f":
        return _to_significant_digits(np.asarray(column, np.float64))
    return column.astype(np.int64) if _kind(column) in "iu" else column


def write_csv(table: Table, path: Path) -> None:
    """Write a rounded table with a header and no index. NaN is an empty field."""
    columns = [column for _, column in table.items()]
    if any(_kind(column) not in "iuf" for column in columns):
        as_frame(table).to_csv(path, index=False, lineterminator="\n")
        return
    is_float = np.array([_kind(column) == "f" for column in columns], np.uint8)
    bits = [
        np.asarray(column, np.float64 if _kind(column) == "f" else np.int64).view(np.int64)
        for column in columns
    ]
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(table.keys())
    with open(path, "wb") as file:
        file.write(header.getvalue().encode())
        for start in range(0, len(bits[0]), _ROWS_AT_ONCE):
            file.write(csv_rows(np.stack([each[start : start + _ROWS_AT_ONCE] for each in bits]), is_float))


def _kind(column: Any) -> str:
    return column.dtype.kind if isinstance(column.dtype, np.dtype) else "O"


def _to_significant_digits(values: NDArray[np.float64]) -> NDArray[np.float64]:
    kept = np.empty(len(values))
    for start in range(0, len(values), _ROWS_AT_ONCE):
        some = values[start : start + _ROWS_AT_ONCE]
        magnitude = np.where(np.isfinite(some) & (some != 0), np.abs(some), 1.0)
        decimals = SIGNIFICANT_DIGITS - 1 - np.floor(np.log10(magnitude)).astype(np.intp)
        scale = _POWERS_OF_TEN.take(decimals, mode="clip")
        np.divide(np.rint(some * scale), scale, out=kept[start : start + _ROWS_AT_ONCE])
    return kept
