"""The estimates and diagnostics of summary.json."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pytrack.model.conjugate import FloatArray
from pytrack.model.model import Model
from pytrack.model.parameter import CHANCE, Bounds
from pytrack.posterior.convergence import MIN_DRAWS, effective_size
from pytrack.posterior.stopping import Verdict, trend

ENOUGH_FOR_QUANTILES, FEWEST = 100, 3  # effective draws
POSITIVE: Bounds = (0.0, math.inf)
QUANTITY_NAMES = {"spots_weighted": "number of spots", "diffusion": "D", "speed": "speed"}
MISFIT_WARNING = (
    "The model does not fit this movie, so the intervals may be too narrow, even where the chain has "
    "converged. Run it with a few values of --seed, and quote their spread."
)
NOT_PARAMETERS = ("spots", "tracks", "log_density", "diffusion", "fraction", "speed")


class Scale(NamedTuple):
    """From tracked px² per tracked frame to the unit that is reported."""

    factor: float
    unit: str
    speed_factor: float  # the same from px per frame
    speed_unit: str
    pixel: str  # what the other parameters' units call a tracked pixel


def diffusion_scale(
    pixel_size: float | None, frame_interval: float | None, frame_step: int, bin: int
) -> Scale:
    pixel = "px" if bin == 1 else "binned px"
    if pixel_size is None or frame_interval is None:
        return Scale(bin**2 / frame_step, "px²/frame", bin / frame_step, "px/frame", pixel)
    length, time = bin * pixel_size, frame_interval * frame_step
    return Scale(length**2 / time, "µm²/s", length / time, "µm/s", pixel)


def estimate(draws: FloatArray, unit: str, support: Bounds, has_arrived: bool = True) -> dict[str, Any]:
    """Mean and 95% interval. Few draws have no tails to speak of, so Student's t then widens the interval.

    The draws of a chain that is still on its way share their start, however freely they seem to scatter.
    """
    mean = float(draws.mean()) if np.ptp(draws) else float(draws.flat[0])
    low, high = np.percentile(draws, [2.5, 97.5])
    size = effective_size(draws) if draws.shape[1] >= MIN_DRAWS else draws.size
    size = max(size, FEWEST) if has_arrived else FEWEST
    if np.ptp(draws) and size < ENOUGH_FOR_QUANTILES:
        reach = special.stdtrit(size - 1, 0.975) * math.sqrt(1 + 1 / size) * draws.std(ddof=1)
        low, high = min(low, _towards(support[0], mean, reach)), max(high, _towards(support[1], mean, reach))
    return {"mean": mean, "low": float(min(low, mean)), "high": float(max(high, mean)), "unit": unit}


def _towards(bound: float, mean: float, reach: float) -> float:
    """A step from the mean, taken in the log of the distance to a finite bound so as never to pass it."""
    if math.isinf(bound):
        return mean + math.copysign(reach, bound)
    return bound + (mean - bound) * math.exp(-reach / abs(mean - bound)) if mean != bound else bound


def estimates(traces: dict[str, FloatArray], model: Model, scale: Scale, has_steps: bool) -> dict[str, Any]:
    declared = {each.trace or name: each for name, each in model.declared.items()}
    interval = partial(estimate, has_arrived=not trend(traces["spots_weighted"]))

    def diffusion(name: str) -> dict[str, Any]:
        return interval(traces[name] * scale.factor, scale.unit, POSITIVE)

    def parameter(name: str) -> dict[str, Any]:
        declaration = declared[name.rstrip("_0123456789")]  # less the ranks of its states
        return interval(traces[name], declaration.unit.replace("px", scale.pixel), declaration.support)

    def state(rank: int) -> dict[str, Any]:
        is_directed = model.motion.has_velocities and rank == model.states - 1
        found = {
            "kind": "directed" if is_directed else "diffusive",
            "diffusion": diffusion(f"diffusion_{rank}"),
            "fraction": interval(traces[f"fraction_{rank}"], "", CHANCE),
        }
        if is_directed:
            found["speed"] = interval(traces["speed"] * scale.speed_factor, scale.speed_unit, POSITIVE)
        return found

    has_diffusion = has_steps and "diffusion" in traces
    return {
        "diffusion": diffusion("diffusion") if has_diffusion else None,
        "states": [state(rank) for rank in range(model.states * has_diffusion)],
        "parameters": {name: parameter(name) for name in traces if not name.startswith(NOT_PARAMETERS)},
    }


def blur_warnings(stated: float, shown: float, used: float) -> list[str]:
    if shown <= stated:
        return []
    consequence = f"D is corrected for one of {used:.2g}" if used > stated else "D may be too low"
    return [
        f"Successive steps are more alike than a duty cycle of {stated:.2g} explains, as if it were "
        f"{shown:.2g}, so {consequence}. Check --duty-cycle, and use raw frames rather than compressed ones."
    ]


def convergence_warnings(verdict: Verdict, sweeps: int, count_trend: float) -> list[str]:
    advice = f"Run again with --sweeps {max(4 * sweeps, 200)}"
    if verdict.converged and not count_trend:
        return []
    if verdict.converged:
        return [
            f"The number of spots still {'rose' if count_trend > 0 else 'fell'} steadily, "
            f"by {abs(count_trend):.1%} in {sweeps} sweeps, as it does while a crowd is being sorted out. "
            f"Another seed would give much the same, but a longer run may not. {advice} to see."
        ]
    measures = ""
    if math.isfinite(verdict.ess):
        measures = f" (R-hat {verdict.r_hat:.2f}, effective size {verdict.ess:.0f})"
    return [
        f"The chain has not converged after {sweeps} sweeps{measures}: another seed may give another "
        f"{' and '.join(QUANTITY_NAMES[name] for name in verdict.unsettled)}. {advice}."
    ]
