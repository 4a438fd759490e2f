"""Counts that hold on any machine, and through any refactor: the sampler's own tally of its work."""

from __future__ import annotations

from bench.workloads import default_rounds, paper_rounds, warm_up_sweeps


def count_work() -> dict[str, int]:
    tallies = {"default rounds": default_rounds()(), "rounds of Algorithm 1": paper_rounds()()}
    counts = {
        f"{name}: {unit}": count
        for name, tally in tallies.items()
        for unit, count in sorted(tally.work.items())
    }
    return counts | {"warm-up: sweeps": warm_up_sweeps()}
