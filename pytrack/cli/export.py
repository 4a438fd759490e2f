"""`pytrack export`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pytrack.atomic import explain_write_errors
from pytrack.cli.messages import counted
from pytrack.cli.process import Stop
from pytrack.errors import InputError
from pytrack.io.tracks.export import check_replaceable, export_tracks, is_export
from pytrack.io.tracks.to_trackmate import fiji_advice
from pytrack.results.result import load


def run(arguments: argparse.Namespace, stop: Stop) -> int:
    results, path = [load(folder) for folder in arguments.results], Path(arguments.output)
    check_replaceable(path)
    with explain_write_errors(path):
        if not arguments.overwrite and path.is_file() and path.stat().st_size and not is_export(path):
            raise InputError(f"{path} already exists. Choose another name, or replace it with --overwrite.")
    export_tracks(results, arguments.to, path)
    count = sum(result.tracks["particle"].nunique() for result in results)
    print(f"Wrote {counted(count, 'track')} to {path}")
    if arguments.to.lower() == "trackmate":
        for advice in fiji_advice(results[0].summary):
            print(advice)
    return 0
