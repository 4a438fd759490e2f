"""The report: one HTML file that needs no network."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from functools import partial
from string import Template
from typing import Any

import numpy as np

from pytrack.errors import InputError
from pytrack.io.movie import Movie, open_movie
from pytrack.report import motion_plots, sampler_plots, state_plots, verdict
from pytrack.report.figures import SNAPSHOT_SIDE, snapshot_image, tracks_image
from pytrack.report.layout import asset, card_grid, plot_card, table_card, write_page
from pytrack.report.phrases import counted, interval_of, number, text, value_of
from pytrack.report.player import player_data
from pytrack.report.style import state_names
from pytrack.results.analysis.pool import Pool, kinds_of, thinned
from pytrack.results.region import Region
from pytrack.results.result import Result

MAX_WARNINGS = 20
MAX_SNAPSHOTS = 3
# A large movie's draws nearly agree, and its bands come from the bootstrap: a few draws serve as well.
MAX_ANALYSED_SPOTS = 400_000
FEWEST_ANALYSED_DRAWS = 2

_TRACES = {
    "spots": ("Number of spots", "A level, fuzzy band means that the sampler has settled."),
    "log_density": ("Log posterior density", "A steady climb means that it was still finding its way."),
    "diffusion": ("Diffusion coefficient", "As sampled, in tracked pixels and frames."),
    "psf_sigma": ("Width of a spot", "The σ of its core, in tracked pixels."),
}


def write_report(result: Result, movie: Any, path: str | os.PathLike[str]) -> None:
    """Write the report of `result` to `path`, whole or not at all.

    `movie` is what was tracked, as a path or an array. With None, the page has no player.
    """
    summary = result.summary
    source = summary["input"].get("path")
    sections = {
        "Tracks": _player(result, movie) + _all_tracks(result),
        "Fit": _fit(result),
        "Motion": _motion(result),
        "Sampler": _sampler(result),
        "Details": _details(summary),
    }
    name = re.split(r"[/\\]", source.rstrip("/\\"))[-1] if source else "Movie"
    write_page(path, name, summary.get("version", ""), _verdict(summary), sections)


def _verdict(summary: Mapping[str, Any]) -> str:
    findings = "".join(
        f'<div class="finding {finding.tone}"><h3>{text(finding.title)}</h3>'
        f"<p>{_prose(finding.detail)}</p></div>"
        for finding in verdict.findings(summary)
    )
    warnings = summary["diagnostics"]["warnings"]
    items = [f"<li>{_prose(warning)}</li>" for warning in warnings[:MAX_WARNINGS]]
    if len(warnings) > MAX_WARNINGS:
        items.append(f"<li>summary.json has {len(warnings) - MAX_WARNINGS:,} more.</li>")
    if items:
        title = counted(len(warnings), "warning")
        findings += f'<div class="finding caution wide"><h3>{title}</h3><ul>{"".join(items)}</ul></div>'
    return f'<h1>{text(verdict.headline(summary))}</h1><div class="findings">{findings}</div>'


def _prose(sentence: str) -> str:
    """Flags are set as code, so that no line breaks inside one."""
    return re.sub(r"(?<![\w-])--[a-z][a-z-]*( \d+\b)?", r"<code>\g<0></code>", text(sentence))


def _player(result: Result, source: Any) -> str:
    if source is None:
        return ""
    tracked = result.summary["input"]
    picked = {option: tracked.get(option) for option in ("channel", "position", "plane", "project", "bin")}
    picked["crop"] = Region.of(tracked).slices if tracked.get("crop") else None
    axes = result.summary["settings"].get("axes")
    movie = open_movie(source, axes=axes, frames=slice(*tracked["frames"]), **picked)
    try:
        if list(movie.shape) != tracked["shape"] or movie.frame_numbers != range(*tracked["frames"]):
            raise InputError(
                f"This is not the movie that was tracked: its frames, rows and columns are {movie.shape}, "
                f"but the result's are {tuple(tracked['shape'])}. Give that movie, or None for no player."
            )
        data = player_data(result, movie)
    finally:
        if not isinstance(source, Movie):
            movie.close()
    return Template(asset("player.html")).substitute(
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        script=asset("track_chart.js") + asset("player.js"),
    )


def _all_tracks(result: Result) -> str:
    if result.tracks.empty:
        return ""
    caption = "Over the whole movie, each with a dot at its start. A knot may be a stuck molecule, or debris."
    body = f"<h3>All tracks</h3>{tracks_image(result)}<figcaption>{caption}</figcaption>"
    return f'<figure class="card overview">{body}</figure>'


def _fit(result: Result) -> str:
    kept = result.snapshots
    if kept is None or not len(kept.frames):
        return ""
    intro = (
        "A replicated frame is what the camera would record if one draw of the model were true, so it should "
        "look like the observed one. The residual should be plain speckle: a red blob is brighter in the "
        "movie than in the model, and a blue one is darker."
    )
    if max(kept.observed.shape[1:]) > SNAPSHOT_SIDE:
        intro += f" Each row shows at most {SNAPSHOT_SIDE} pixels a side, around that frame's worst misfit."
    if np.isnan(kept.noise_sd).any():
        intro += " Pixels in flat grey were ignored."
    images = "".join(snapshot_image(result, index) for index in range(len(kept.frames))[:MAX_SNAPSHOTS])
    return f'<p class="intro">{intro}</p><div class="card">{images}</div>'


def _motion(result: Result) -> str:
    if result.tracks.empty or not len(result.draws):
        return ""
    [thin] = thinned([result], MAX_ANALYSED_SPOTS, FEWEST_ANALYSED_DRAWS)
    count, card = len(thin.draws), partial(plot_card, Pool.of(thin))
    cards = [
        card(
            motion_plots.mean_squared_displacement,
            "Mean squared displacement",
            "Bending down suggests confinement, or fast molecules being lost first. Bending up suggests "
            "transport or drift.",
        ),
        card(
            motion_plots.jump_lengths,
            "Jump lengths",
            "Between consecutive frames. A second hump or a long tail suggests more than one kind of motion.",
        ),
        card(
            motion_plots.track_lifetimes,
            "Track lifetimes",
            "Bleaching ends a track too. Reaching the movie's end or the field's edge is not a loss.",
        ),
    ]
    if result.summary["diffusion"]:
        caption = "Of tracks with three steps or more. Short tracks scatter widely by chance alone."
        cards.append(card(motion_plots.track_diffusion, "D of each track", caption))
    if len(result.summary["states"]) > 1:
        cards += [
            card(
                state_plots.state_fractions, "State fractions", "The share of observed steps in each state."
            ),
            card(
                state_plots.switching_rates, "Switching rates", "How often a molecule leaves for each state."
            ),
        ]
    if "directed" in kinds_of(result.summary):
        cards.append(card(motion_plots.speeds, "Speeds", "Over the steps of runs."))
    intro = (
        f"Measured on {counted(count, 'draw')} of the tracks. Bands and bars are 95% intervals, which allow "
        "for doubt about the tracks and for the number of molecules seen."
    )
    return card_grid(intro, cards)


def _sampler(result: Result) -> str:
    parameters = result.draws.parameters
    # With nothing to learn from, a parameter only retraces its prior.
    idle = {"diffusion": not result.summary["diffusion"], "psf_sigma": result.tracks.empty}
    cards = [
        plot_card(result, partial(sampler_plots.trace, name=name), *words)
        for name, words in _TRACES.items()
        if name in parameters and parameters[name].size and not idle.get(name)
    ]
    if result.summary["diagnostics"].get("acceptance"):
        caption = "Low rates are normal once the tracks are found: most changes are then for the worse."
        cards.append(plot_card(result, sampler_plots.acceptance, "Acceptance rates", caption))
    chains = max(map(len, parameters.values()), default=1)
    intro = "The draws after warm-up."
    if chains > 1:
        intro += f" Each of the {chains} chains has its own colour, and they should overlap."
    return card_grid(intro, cards) if cards else ""


def _details(summary: Mapping[str, Any]) -> str:
    estimates = {"D, all steps": summary["diffusion"]}
    states = summary["states"]
    names = state_names(kinds_of(summary))
    for name, state in zip(names, states if len(states) > 1 else [], strict=False):
        estimates |= {f"D, {name}": state["diffusion"], f"fraction, {name}": state["fraction"]}
    estimates["speed of runs"] = states[-1].get("speed") if states else None
    if summary["counts"]["tracks"]:
        estimates |= {_label(name, names): each for name, each in summary["parameters"].items()}
    rows = [(name, value_of(each), interval_of(each)) for name, each in estimates.items() if each]
    microscope = [
        (name, number(value) if isinstance(value, float) else str(value))
        for name, value in summary.get("microscope", {}).items()
        if value is not None
    ]
    calibration = {f"calibration {key}": value for key, value in summary["calibration"].items()}
    movie = {key: value for key, value in summary["input"].items() if key not in summary["calibration"]}
    inputs = table_card("Movie", _given(movie | calibration)) + table_card(
        "Settings", _given(summary["settings"])
    )
    found = table_card("Estimates", rows, ("", "mean", "95% interval"))
    found += table_card("Microscope, as warm-up found it", microscope)
    return f'<div class="tables"><div>{found}</div><div>{inputs}</div></div>'


def _label(parameter: str, states: list[str]) -> str:
    """A parameter's name, with its states named as elsewhere on the page."""
    name, *numbers = re.split(r"_(?=\d)", parameter)
    if not numbers or len(states) < 2:
        return name
    return f"{name}, {' to '.join(states[int(each)] for each in numbers)}"


def _given(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [
        (name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for name, value in values.items()
        if value not in (None, [], {})
    ]
