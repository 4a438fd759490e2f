"""`pytrack track`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pytrack.cli.job import Job, run_job
from pytrack.cli.messages import counted, estimate, tracks_found, warn
from pytrack.cli.process import Stop
from pytrack.results.store import REPORT_FILE, TRACKS_FILE

_REASONS = {"mixing": ": the chain has mixed", "precision": ": the Monte Carlo error is small"}


def run(arguments: argparse.Namespace, stop: Stop) -> int:
    job = Job.from_arguments(arguments, arguments.movie, arguments.output)
    with stop.patiently() as event:
        summary, notes, troubles = run_job(job, event, progress=not arguments.quiet)
    if not arguments.quiet:
        print(*_lines(summary, Path(job.folder)), *notes, sep="\n")
    for trouble in troubles:
        warn(trouble)
    return 0


def _lines(summary: Mapping[str, Any], folder: Path) -> Iterator[str]:
    yield f"Movie:     {_movie(summary['input'])}; {_calibration(summary['calibration'])}"
    yield f"Found:     {tracks_found(summary)}"
    if summary["diffusion"]:
        yield f"Diffusion: {estimate(summary['diffusion'])}"
    if len(summary["states"]) > 1:
        for number, state in enumerate(summary["states"]):
            share = state["fraction"]["mean"]
            yield f"  state {number}: {estimate(state['diffusion'])}, {share:.0%} of steps"
    if speed := summary["states"] and summary["states"][-1].get("speed"):
        yield f"Speed:     {estimate(speed)}, in runs (state {len(summary['states']) - 1})"
    diagnostics = summary["diagnostics"]
    verdict = "converged" if diagnostics["converged"] else "NOT converged"
    reason = _REASONS.get(diagnostics.get("stopped_by"), "")
    yield f"Sampler:   {verdict} after {counted(diagnostics['sweeps'], 'sweep')}{reason}"
    for warning in diagnostics["warnings"]:
        yield f"Warning:   {warning}"
    yield f"Tracks:    {folder / TRACKS_FILE}"
    if (folder / REPORT_FILE).exists():
        yield f"Report:    {folder / REPORT_FILE}"


def _movie(found: Mapping[str, Any]) -> str:
    count, height, width = found["shape"]
    label = " (labelled Z)" if found.get("time_axis") == "Z" else ""
    picks = [
        f", {name} {found[name]}"
        for name in ("channel", "position", "plane", "project", "bin")
        if found.get(name) is not None
    ]
    if found.get("crop"):
        picks.append(", rows {}:{} and columns {}:{}".format(*found["crop"][0], *found["crop"][1]))
    return f"{counted(count, 'frame')}{label} of {height} × {width} px{''.join(picks)}"


def _calibration(calibration: Mapping[str, Any]) -> str:
    size, interval = calibration["pixel_size_um"], calibration["frame_interval_s"]
    known = ([f"{size:.4g} µm/px"] if size else []) + ([f"{interval:.4g} s/frame"] if interval else [])
    lacking = ([] if size else ["--pixel-size"]) + ([] if interval else ["--frame-interval"])
    parts = [f"{', '.join(known)} ({calibration['source']})"] if known else []
    if lacking:
        parts.append(f"for µm²/s give {' and '.join(lacking)}")
    return "; ".join(parts)
