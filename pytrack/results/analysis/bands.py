"""Tables and estimates from replicates, which are possible values of a measure."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrack.results.analysis.paths import Values

INTERVAL = (0.025, 0.975)  # as in the summary


def ratio(numerator: NDArray, denominator: NDArray) -> Values:
    """NaN where there is nothing to average."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def band(replicates: Values, units: dict[str, str], **coordinates: NDArray) -> pd.DataFrame:
    """A table of mean, low and high, from a (replicate, row) array. Rows that most replicates lack go."""
    known = np.isfinite(replicates).sum(axis=0) > len(replicates) / 2
    values = np.where(np.isfinite(replicates), replicates, np.nan)[:, known]
    table = pd.DataFrame({name: np.asarray(column)[known] for name, column in coordinates.items()})
    table["mean"] = np.nanmean(values, axis=0) if known.any() else np.empty(0)
    quantile = np.nanquantile if np.isnan(values).any() else np.quantile  # the first is slow
    table["low"], table["high"] = quantile(values, INTERVAL, axis=0) if known.any() else np.empty((2, 0))
    table.attrs["units"] = units
    return table


def estimate(replicates: Values, unit: str = "") -> dict[str, Any] | None:
    """As in the summary."""
    return first_estimate(band(replicates[:, None], {"mean": unit}))


def first_estimate(table: pd.DataFrame, unit: str | None = None) -> dict[str, Any] | None:
    if table.empty:
        return None
    ends = {key: float(table[key].iloc[0]) for key in ("mean", "low", "high")}
    return ends | {"unit": table.attrs["units"]["mean"] if unit is None else unit}


def inverse_band(
    rates: Values, scale: Values | float, units: dict[str, str], **coordinates: NDArray
) -> pd.DataFrame:
    """Of `scale / rates`. A rate that may be zero leaves no upper end, and its inverse has no mean."""
    table = band(rates / scale, units, **coordinates)
    with np.errstate(divide="ignore"):
        for name, values in (
            (1 / table[["mean", "high", "low"]].clip(lower=0))
            .set_axis(["mean", "low", "high"], axis=1)
            .items()
        ):
            table[name] = values
    return table
