"""What a run found and whether to trust it, in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pytrack.posterior.stopping import MAX_R_HAT, MIN_EFFECTIVE_SIZE, WATCHED
from pytrack.report.phrases import counted, interval_of, number, value_of
from pytrack.report.style import state_names
from pytrack.results.analysis.pool import kinds_of

Summary = Mapping[str, Any]


@dataclass(frozen=True)
class Finding:
    tone: Literal["good", "caution", "note"]
    title: str
    detail: str


def headline(summary: Summary) -> str:
    counts = summary["counts"]
    frames = counted(counts["frames"], "frame")
    if not counts["tracks"]:
        return f"No molecules were found in {frames}."
    found = f"Found {counted(counts['tracks'], 'track')} in {frames}"
    diffusion = summary["diffusion"]
    return f"{found}, with D = {value_of(diffusion)}." if diffusion else f"{found}."


def findings(summary: Summary) -> list[Finding]:
    checks = (_found, _convergence, _fit, _haze, _calibration)
    return [finding for check in checks if (finding := check(summary))]


def _found(summary: Summary) -> Finding:
    counts, diffusion, states = summary["counts"], summary["diffusion"], summary["states"]
    if not counts["tracks"]:
        return Finding(
            "note",
            "Nothing stands out from the noise",
            "If you can see spots in the movie, check the channel and the mask. "
            "Dark spots on a bright field need --invert.",
        )
    title = f"{counted(counts['spots'], 'spot')}, {counts['spots'] / counts['tracks']:.1f} to a track"
    if not diffusion:
        return Finding("note", title, "This run gives no diffusion coefficient.")
    detail = f"D was held at {value_of(diffusion)}."
    if diffusion["low"] != diffusion["high"]:
        detail = f"The 95% interval of D, over all steps, is {interval_of(diffusion)} {diffusion['unit']}."
    if len(states) > 1:
        shares = (
            f"{state['fraction']['mean']:.0%} of steps are {name} ({value_of(state['diffusion'])})"
            for name, state in zip(state_names(kinds_of(summary)), states, strict=True)
        )
        detail += f" It averages {len(states)} states: {', '.join(shares)}."
    if speed := states and states[-1].get("speed"):
        detail += f" Runs go at {value_of(speed)}, which D leaves out."
    return Finding("note", title, detail)


def _convergence(summary: Summary) -> Finding:
    diagnostics = summary["diagnostics"]
    sweeps, r_hat, ess = (diagnostics.get(key) for key in ("sweeps", "r_hat", "ess"))
    evidence = f"It ran {counted(sweeps or 0, 'sweep')}."
    if r_hat is not None and ess is not None:
        evidence += (
            f" R-hat is {r_hat:.2f} (1 is ideal), and the draws are worth {ess:,.0f} independent ones."
        )
    if diagnostics["converged"]:
        if not summary["counts"]["tracks"]:
            evidence = f"It searched for {counted(sweeps or 0, 'sweep')}."
        elif r_hat is not None and ess is not None and (r_hat >= MAX_R_HAT or ess < MIN_EFFECTIVE_SIZE):
            evidence = (
                f"It ran {counted(sweeps or 0, 'sweep')}. Some draws mix slowly "
                f"(R-hat {r_hat:.2f}, effective size {ess:,.0f}), "
                f"but only where their mean is already known to {max(WATCHED.values())[0]:.0%}."
            )
        return Finding("good", "The sampler converged", evidence)
    return Finding(
        "caution",
        "The sampler did not converge",
        f"{evidence} Tracks and intervals may still change. Run it again with more --sweeps, "
        "and see whether the traces below level off.",
    )


def _fit(summary: Summary) -> Finding | None:
    diagnostics = summary["diagnostics"]
    if diagnostics.get("model_fits") is None:
        return None
    fit, evidence = diagnostics.get("fit") or {}, []
    if (variance := fit.get("residual_variance")) is not None:
        evidence.append(f"What it leaves over has {variance:.2f} times the variance of the noise.")
    if (peaks := fit.get("unexplained_peaks_per_frame")) is not None:
        evidence.append(f"Unexplained peaks per frame: {number(peaks, 2)}.")
    if diagnostics["model_fits"]:
        return Finding("good", "The model fits the movie", " ".join(evidence))
    remedy = (
        "Some tracks may be false or missing. The warnings say what is wrong, and where. "
        "What is not a molecule can be left out with --mask, --crop or --frames."
    )
    return Finding("caution", "The model does not fit the movie well", " ".join([*evidence, remedy]))


def _haze(summary: Summary) -> Finding | None:
    if not (width := summary.get("microscope", {}).get("haze_width")):
        return None
    return Finding(
        "note",
        "Haze is counted as background",
        f"Spots wider than {number(width, 2)} px are so many that they run together, as molecules far "
        "from the focus do. Only those that stand out are tracked.",
    )


def _calibration(summary: Summary) -> Finding | None:
    flags = {"pixel_size_um": "--pixel-size", "frame_interval_s": "--frame-interval"}
    missing = [flag for key, flag in flags.items() if not summary["calibration"][key]]
    if not missing or not summary["counts"]["tracks"]:
        return None
    return Finding(
        "note", "Units are pixels and frames", f"For micrometres and seconds, give {' and '.join(missing)}."
    )
