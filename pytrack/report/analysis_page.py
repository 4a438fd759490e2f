"""The page of `pytrack analyze`: one HTML file that needs no network."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

from pytrack.report import map_plots, motion_plots, state_plots
from pytrack.report.layout import card_grid, plot_card, table_card, write_page
from pytrack.report.phrases import counted, number, text, value_of
from pytrack.report.style import state_names
from pytrack.results.analysis.overview import Overview
from pytrack.results.analysis.pool import Pool

MAX_MAPS = 3  # results; the tables hold all


def write_analysis_page(
    path: str | os.PathLike[str],
    pool: Pool,
    control: Pool | None,
    overview: Overview,
    about: Mapping[str, Any],
) -> None:
    """`about` has the names of the `results` and the `controls`, and the selection as `where`."""
    figures, card = overview.figures, partial(plot_card, pool)
    bleaching = (
        "The control's bleaching is taken off." if control else "Bleaching ends a stay too: see --control."
    )
    binding = [
        card(state_plots.occupancy, "Occupancy", "Of the molecules in focus at any moment."),
        card(
            partial(state_plots.dwell_survival, control=control),
            "Dwell",
            f"One exponential is a line. {bleaching}",
        ),
        card(
            motion_plots.diffusion_spectrum,
            "Spectrum of D",
            "With no choice of states. Any D under the noise looks alike.",
        ),
    ]
    if len(pool.kinds) > 1:
        binding.append(card(state_plots.switching_rates, "Switching", "From stays of three steps or more."))
    motion = [
        card(
            motion_plots.mean_squared_displacement,
            "Mean squared displacement",
            "From single-frame fits, less their noise.",
        ),
        card(motion_plots.jump_lengths, "Jump lengths", "Between consecutive frames."),
        card(
            motion_plots.turning_angles,
            "Turning angles",
            "Runs and motion blur favour 0°. Confinement favours 180°.",
        ),
    ]
    transport = ""
    if len(overview.tables["runs"]):
        cards = [
            card(motion_plots.speeds, "Speeds", "Over the steps of runs."),
            card(motion_plots.runs, "Runs", "As seen, also those cut short."),
        ]
        transport = card_grid("runs.csv lists each run, with the pause after it.", cards)
    maps = [
        plot_card(one, plot, title, text(name))
        for one, name in zip(pool.apart()[:MAX_MAPS], about["results"], strict=False)
        for plot, title in ((map_plots.density_map, "Density"), (map_plots.diffusion_map, "D"))
    ]
    sources = "doubt about the tracks and for the number of molecules"
    sources += ", and for the spread between cells" * (len(pool.cells) > 1)
    inputs = [
        (key, ", ".join(value) if isinstance(value, list) else value) for key, value in about.items() if value
    ]
    tables = "".join(f"<div>{each}</div>" for each in (_estimates(overview), table_card("Input", inputs)))
    sections = {
        "Estimates": f'<div class="tables">{tables}</div>',
        "Binding": card_grid(f"Bands and bars are 95% intervals, which allow for {sources}.", binding),
        "Motion": card_grid("Free diffusion is dashed.", motion),
        "Transport": transport,
        "Maps": card_grid(
            f"Of {counted(len(maps) // 2, 'result')}. The tables have every result, and intervals.", maps
        ),
    }
    write_page(path, "Analysis", figures["version"], _top(figures), sections)


def _top(figures: Mapping[str, Any]) -> str:
    counts, items = figures["counts"], "".join(f"<li>{text(each)}</li>" for each in figures["warnings"])
    top = f"<h1>{counted(counts['tracks'], 'track')} from {counted(counts['results'], 'result')}.</h1>"
    if items:
        title = counted(len(figures["warnings"]), "warning")
        box = f'<div class="finding caution wide"><h3>{title}</h3><ul>{items}</ul></div>'
        top += f'<div class="findings">{box}</div>'
    return top


def named_estimates(figures: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    names = state_names([state["kind"] for state in figures["states"]])
    found: dict[str, Any] = {}
    for name, state in zip(names, figures["states"], strict=True):
        labels = {
            "diffusion": "D",
            "occupancy": "occupancy",
            "dwell_time": "dwell time",
            "speed": "speed",
            "run_length": "run length",
        }
        if len(names) > 1:
            found |= {f"{label}, {name}": state[key] for key, label in labels.items()}
        else:
            found |= {label: state[key] for key, label in labels.items() if key != "occupancy"}
    for source, row in zip(names, figures["switching"], strict=True):
        found |= {f"switching, {source} to {target}": rate for target, rate in zip(names, row, strict=True)}
    found |= {"exponent": figures["exponent"], "confinement radius": figures["confinement_radius"]}
    return {name: each for name, each in found.items() if each}


def _estimates(overview: Overview) -> str:
    estimates, components = named_estimates(overview.figures), overview.tables["dwell_components"]
    names = state_names([state["kind"] for state in overview.figures["states"]])
    for row in components[components["share"] < 1].to_dict("records"):
        estimates[f"dwell time, {row['share']:.0%} of {names[row['state']]} stays"] = row | {
            "unit": components.attrs["units"]["mean"]
        }
    rows = [
        (name, value_of(each), f"{number(each['low'])} to {number(each['high'])}")
        for name, each in estimates.items()
    ]
    return table_card("Estimates", rows, ("", "mean", "95% interval"))
