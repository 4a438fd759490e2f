"""A CSV that a command writes, and may write again."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from pytrack.atomic import whole_file
from pytrack.errors import InputError


def check_free(path: Path, leading_columns: Sequence[str], overwrite: bool) -> None:
    """Only an earlier table of the same kind is replaced unasked."""
    if overwrite or not (os.path.isfile(path) and os.path.getsize(path)):
        return
    header = ",".join(leading_columns).encode()
    with suppress(OSError), path.open("rb") as file:
        if file.read(len(header)) == header:
            return
    raise InputError(f"{path} is not an earlier table. Choose another name, or replace it with --overwrite.")


def write_table(table: pd.DataFrame, path: Path) -> None:
    with whole_file(path) as draft:
        table.to_csv(draft, index=False, float_format="%.7g", lineterminator="\n", errors="backslashreplace")
