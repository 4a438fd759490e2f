"""Puts a run's record together as a `Result`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack.model.prior.motion import Motion
from pytrack.model.prior.shapes import log_aspect
from pytrack.model.state import ChainState
from pytrack.posterior import fit_check, summary
from pytrack.posterior.background_doubt import background_variances
from pytrack.posterior.consensus import Kept
from pytrack.posterior.record import DrawTables, by_particle
from pytrack.posterior.stopping import Verdict, judge, trend
from pytrack.posterior.troubles import Examination
from pytrack.results.columns import Columns
from pytrack.results.draws import Draws
from pytrack.results.region import Region
from pytrack.results.result import Result
from pytrack.run.offline import Run
from pytrack.warmup.fit_noise import TAIL_SHARE


def assemble(run: Run, frame_numbers: range, about: dict[str, Any], warnings: list[str]) -> Result:
    """`about` holds the summary's calibration, and what else tells of the input."""
    assert run.chains is not None
    run.record_draws()
    job, record, state = run.job, run.chains.record, run.chains.states[0]
    inspection = fit_check.inspect(job.source, job.workers, state, record.consensus, frame_numbers)
    kept, traces, calibration = inspection.kept, record.traces(), about["calibration"]
    region = Region.of(about["input"])
    verdict = judge(traces)

    def table() -> Columns:
        spots = with_background_doubt(state, kept)
        return tracks_table(spots, inspection.fitted_positions, frame_numbers, state.model.motion)

    with job.workers.meanwhile(table) as tracks:
        troubles = Examination(state, kept, inspection.check, region, job.preset.remedy).troubles(job.workers)
    scale = summary.diffusion_scale(
        calibration["pixel_size_um"], calibration["frame_interval_s"], frame_numbers.step, region.bin
    )
    has_steps = bool(np.isfinite(kept.link_probability).any())
    is_settled = verdict.converged or (not len(kept.particle) and run.sweeps >= run.chains.min_sweeps)
    warnings = summary.blur_warnings(job.duty_cycle, record.shown_duty_cycle, record.duty_cycle) + warnings
    doubts, fits = [], not any(each.breaks_fit for each in troubles)
    if len(kept.particle) or not is_settled:
        doubts = summary.convergence_warnings(verdict, run.sweeps, trend(traces["spots_weighted"]))
    doubts += [each.message for each in troubles]
    if not fits:
        doubts.append(summary.MISFIT_WARNING)
    diagnostics = {
        "converged": is_settled,
        "stopped_by": _stopped_by(run, verdict, is_settled),
        "unsettled": [] if is_settled else verdict.unsettled,
        "r_hat": verdict.r_hat,
        "ess": verdict.ess,
        "warnings": doubts + warnings,
        "sweeps": run.sweeps,
        "model_fits": fits,
        "places": [each.place._asdict() | {"warning": each.message} for each in troubles if each.place],
        "fit": {
            "residual_variance": inspection.check.residual_variance,
            "shared_noise": inspection.check.shared_noise,
            "unexplained_peaks_per_frame": len(inspection.check.peaks) / state.model.frames,
        },
        "acceptance": {
            name: record.tally.accepted[name] / count
            for name, count in sorted(record.tally.proposed.items())
            if count
        },
    }
    content = {
        "calibration": calibration,
        **summary.estimates(traces, state.model, scale, has_steps),
        "diagnostics": diagnostics,
        "counts": {
            "tracks": int(kept.particle.max(initial=-1)) + 1,
            "spots": len(kept.particle),
            "frames": state.model.frames,
        },
        "microscope": _microscope(state, region),
        "duty_cycle": record.duty_cycle,
        "localisation_variance": region.bin**2 * record.localisation_variance,
        **about,
    }
    draws = Draws(traces, DrawTables(record.whole_draws, state.model, frame_numbers, region))
    return Result(region.table_in_file(tracks.result()), content, draws, inspection.snapshots)


def _stopped_by(run: Run, verdict: Verdict, is_settled: bool) -> str:
    if not run.is_done:
        return "caller"
    if run.job.settings.sweeps is not None:
        return "sweeps"
    if not verdict.converged:
        return "no spots" if is_settled else "patience"
    return "mixing" if verdict.has_mixed else "precision"


def with_background_doubt(state: ChainState, kept: Kept) -> Kept:
    extra = background_variances(state, kept, fit_check.as_spots(state, kept.centres))
    return kept._replace(x_std=np.sqrt(kept.x_std**2 + extra), y_std=np.sqrt(kept.y_std**2 + extra))


def tracks_table(
    kept: Kept, fitted_positions: NDArray[np.float32], frame_numbers: range, motion: Motion
) -> Columns:
    centres = kept.centres
    state = centres["states"].argmax(axis=1)
    is_directed = motion.has_velocities & (state == motion.states - 1)
    in_runs = centres["states"][:, motion.states - 1] / centres["count"]
    velocity = centres["velocity"].T * is_directed / np.maximum(in_runs, 1e-9) / frame_numbers.step + 0.0
    columns = {
        "particle": kept.particle.astype(np.int64),
        "frame": frame_numbers.start + frame_numbers.step * centres["frame"].astype(np.int64),
        "x": centres["x"],
        "y": centres["y"],
        "x_std": kept.x_std,
        "y_std": kept.y_std,
        "x_fit": fitted_positions[:, 0],
        "y_fit": fitted_positions[:, 1],
        "intensity": centres["intensity"],
        "width": centres["width"],
        "probability": kept.probability,
        "link_probability": kept.link_probability,
        "state": state,
        "elongation": np.exp(log_aspect(centres)),
        "angle": np.arctan2(centres["shear"], centres["stretch"]) / 2,
        "vx": velocity[0],
        "vy": velocity[1],
    }
    order = by_particle(kept.particle)
    return {
        name: np.take(values, order).astype(float if values.dtype.kind == "f" else np.int64, copy=False)
        for name, values in columns.items()
    }


def _microscope(state: ChainState, region: Region) -> dict[str, Any]:
    """What warm-up learned and then froze."""
    noise, psf, background = state.model.noise, state.model.psf, state.model.background
    return {
        "halo": psf.halo,
        "halo_ratio": psf.halo_ratio,
        "blur_levels": state.model.levels,
        "gain": noise.gain * float(np.mean(state.parameters["noise_variance"])),
        "misfit": noise.misfit,
        "noise_sd": noise.typical_variance**0.5,
        "skew": noise.tail / TAIL_SHARE * noise.typical_variance**0.5,
        "shared_noise": noise.inflation,
        "least_intensity": state.model.brightness.floor,
        "haze_width": region.bin * background.haze_width,
        "background_detail": background.detail.name.lower(),
        "bad_pixels": int(np.count_nonzero(state.model.field.inside & ~state.model.sensor.usable)),
    }
