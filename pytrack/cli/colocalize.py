"""`pytrack colocalize`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pytrack.cli.messages import counted, warn
from pytrack.cli.process import Stop
from pytrack.cli.table_file import check_free, write_table
from pytrack.io.tracks.export import check_replaceable
from pytrack.results.analysis.colocalization import COLUMNS, colocalize
from pytrack.results.result import load

HANDFUL = 10  # pairs


def run(arguments: argparse.Namespace, stop: Stop) -> int:
    path = Path(arguments.output)
    check_replaceable(path)
    check_free(path, COLUMNS, arguments.overwrite)
    beads = arguments.beads and [load(folder) for folder in arguments.beads]
    pairs = colocalize(load(arguments.a), load(arguments.b), beads)
    write_table(pairs, path)

    registration = pairs.attrs["registration"]
    support = counted(registration["pairs"], "pair")
    if registration["pairs"] < HANDFUL:
        warn(f"The map rests on only {support} of tracks. More, or --beads, would make it surer.")
    print(f"Map from A to B, ± {registration['error']:.2g} px, from {support} of tracks:")
    for axis, (by_x, by_y, shift) in zip("xy", registration["matrix"], strict=True):
        print(f"  {axis} in B = {by_x:.5f} x {by_y:+.5f} y {shift:+.3f}")
    print(
        f"{counted(int((pairs['probability'] > 0.5).sum()), 'pair')} of tracks likely move together: {path}"
    )
    return 0
