"""Many results in one table: a row for each movie, and one for each condition."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from pytrack.errors import InputError
from pytrack.results import store
from pytrack.results.conditions import Member

RESAMPLES = 10_000  # enough that an interval's ends move by about 1% of its width between seeds
LEVEL = 0.95
LEADING_COLUMNS = ("level", "condition", "name", "movies", "converged", "tracks", "spots", "unit")
_ENDS = {"": "mean", "_low": "low", "_high": "high"}


def compare(members: Sequence[Member]) -> pd.DataFrame:
    """A movie's interval is its posterior's. A condition's is over its movies, since cells differ."""
    rows = [_movie_row(member) for member in members]
    _check_comparable(rows)
    movies = pd.DataFrame(rows).drop(columns=["folder", "states"])
    quantities = [name for name in movies if name not in LEADING_COLUMNS and f"{name}_low" in movies]
    groups = movies.groupby("condition", sort=False)
    conditions = [_condition_row(str(condition), group, quantities) for condition, group in groups]
    by_condition = [row for _, group in groups for row in group.to_dict("records")]
    first, *later = (group.dropna(subset="diffusion") for _, group in groups)
    for row, group in zip(conditions[1:], later, strict=True):
        for name in quantities:
            ends = difference(group[name].dropna().to_numpy(float), first[name].dropna().to_numpy(float))
            row |= {f"{name}_difference{suffix}": end for suffix, end in zip(_ENDS, ends, strict=True)}
    differences = [f"{name}_difference{suffix}" for name in quantities for suffix in _ENDS] if later else []
    return pd.DataFrame([*by_condition, *conditions], columns=[*movies.columns, *differences])


def difference(values: NDArray[np.float64], reference: NDArray[np.float64]) -> tuple[float, float, float]:
    """Of the means, with Welch's 95% interval, which needs two values on each side."""
    if not (len(values) and len(reference)):
        return np.nan, np.nan, np.nan
    mean, counts = float(values.mean() - reference.mean()), np.array([len(values), len(reference)])
    if counts.min() < 2:
        return mean, np.nan, np.nan
    variances = np.array([values.var(ddof=1), reference.var(ddof=1)]) / counts
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum() if variances.any() else 1
    reach = float(special.stdtrit(freedom, (1 + LEVEL) / 2) * np.sqrt(variances.sum()))
    return mean, mean - reach, mean + reach


def bootstrap_interval(values: NDArray[np.float64]) -> tuple[float, float]:
    """The bootstrap's 95% interval of the mean. NaN for fewer than two values.

    Plain percentiles are too narrow for the handful of cells that many experiments have, so they are
    stretched about the mean as Student's t stretches a normal interval.
    """
    count = len(values)
    if count < 2:
        return np.nan, np.nan
    rng = np.random.default_rng(0)
    ordered = np.sort(values)  # so that the order of the folders does not matter
    means = sum(ordered[rng.integers(count, size=RESAMPLES)] for _ in range(count)) / count
    tail, mean = (1 - LEVEL) / 2, ordered.mean()
    stretch = np.sqrt(count / (count - 1)) * special.stdtrit(count - 1, tail) / special.ndtri(tail)
    low, high = mean + stretch * (np.quantile(means, [tail, 1 - tail]) - mean)
    return float(low), float(high)


def _movie_row(member: Member) -> dict[str, Any]:
    summary = store.read_summary(member.folder)
    try:
        row = {
            "level": "movie",
            "condition": member.condition,
            "name": member.folder.name,
            "movies": 1,
            "converged": int(bool(summary["diagnostics"]["converged"])),
            "tracks": summary["counts"]["tracks"],
            "spots": summary["counts"]["spots"],
            "unit": summary["diffusion"] and summary["diffusion"]["unit"],
            **_columns("diffusion", summary["diffusion"]),
        }
        states = summary["states"] if summary["diffusion"] else []
        for number, state in enumerate(states if len(states) > 1 else []):
            row |= _columns(f"diffusion_{number}", state["diffusion"])
            row |= _columns(f"fraction_{number}", state["fraction"])
        if states and "speed" in states[-1]:
            row |= _columns("speed", states[-1]["speed"])
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{member.folder / store.SUMMARY_FILE} is damaged ({error!r}). Track the movie again."
        ) from error
    return {**row, "folder": member.folder, "states": _described(states)}


def _described(states: Sequence[Mapping[str, Any]]) -> str | None:
    return f"{len(states)}{' with runs' * ('speed' in states[-1])}" if states else None


def _columns(name: str, estimate: Mapping[str, Any] | None) -> dict[str, float]:
    values = {name + suffix: estimate[key] if estimate else None for suffix, key in _ENDS.items()}
    return {column: np.nan if value is None else float(value) for column, value in values.items()}


def _check_comparable(rows: Sequence[Mapping[str, Any]]) -> None:
    """Movies without a step have neither units nor states, and go with any."""
    checks = (
        ("unit", "units", "Track them all with --pixel-size and --frame-interval"),
        ("states", "numbers of states", "Track them all with the same --states"),
    )
    for key, what, remedy in checks:
        examples = {row[key]: row["folder"] for row in reversed(rows) if row[key]}
        if len(examples) > 1:
            found = ", ".join(f"{value} in {folder}" for value, folder in examples.items())
            raise InputError(f"The results have mixed {what}: {found}. {remedy}, or summarize them apart.")


def _condition_row(condition: str, movies: pd.DataFrame, quantities: Sequence[str]) -> dict[str, Any]:
    """Each movie with an estimate counts once, however many spots it has."""
    measured = movies.dropna(subset="diffusion")
    row = {"level": "condition", "condition": condition, "unit": next(iter(measured["unit"]), None)}
    row |= {name: measured[name].sum() for name in ("movies", "converged", "tracks", "spots")}
    for name in quantities:
        values = measured[name].dropna()
        most = 1 if name.startswith("fraction") else np.inf
        low, high = np.clip(bootstrap_interval(values.to_numpy(np.float64)), 0, most)
        row |= {name: values.mean(), f"{name}_low": low, f"{name}_high": high}
    return row
