"""A table of numbers as CSV text. `DataFrame.to_csv` takes ten times as long."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrack._core.csv_rows import csv_rows

SIGNIFICANT_DIGITS = 7  # 0.001 px or better, whatever the sensor; intensities keep any scale
_ROWS_AT_ONCE = 8192  # keeps the characters in the processor's cache
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(309)])


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """The table as it reads back from its text: 64-bit numbers, of `SIGNIFICANT_DIGITS` digits."""
    columns = {}
    for name, column in table.reset_index(drop=True).items():
        if _kind(column) == "f":
            columns[name] = _to_significant_digits(column.to_numpy(np.float64))
        else:
            columns[name] = column.astype(np.int64) if _kind(column) in "iu" else column
    return pd.DataFrame(columns)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a rounded table with a header and no index. NaN is an empty field."""
    if any(_kind(column) not in "iuf" for _, column in table.items()):
        table.to_csv(path, index=False, lineterminator="\n")
        return
    is_float = np.array([_kind(column) == "f" for _, column in table.items()], np.uint8)
    bits = [
        column.to_numpy(np.float64 if _kind(column) == "f" else np.int64).view(np.int64)
        for _, column in table.items()
    ]
    with open(path, "wb") as file:
        file.write(table.head(0).to_csv(index=False, lineterminator="\n").encode())
        for start in range(0, len(table), _ROWS_AT_ONCE):
            file.write(csv_rows(np.stack([each[start : start + _ROWS_AT_ONCE] for each in bits]), is_float))


def _kind(column: pd.Series) -> str:
    return column.dtype.kind if isinstance(column.dtype, np.dtype) else "O"


def _to_significant_digits(values: NDArray[np.float64]) -> NDArray[np.float64]:
    magnitude = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
    decimals = SIGNIFICANT_DIGITS - 1 - np.floor(np.log10(magnitude)).astype(np.intp)
    scale = _POWERS_OF_TEN.take(decimals, mode="clip")
    return np.rint(values * scale) / scale
