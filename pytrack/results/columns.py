"""A table as plain arrays. Loading pandas takes a tenth of a small job, so it waits until it is needed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, NDArray[Any]]
Table: TypeAlias = "Columns | pd.DataFrame"


def as_frame(table: Table, copy: bool = True) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(table, copy=copy) if isinstance(table, dict) else table
