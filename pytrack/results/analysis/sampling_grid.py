"""How a result's pixels and frames relate to the sample's lengths and times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pytrack.model.diffusion import blur_corrected_diffusion
from pytrack.results.region import Region
from pytrack.results.result import Result


@dataclass(frozen=True)
class SamplingGrid:
    """Micrometres and seconds where both are known, otherwise pixels and the file's frames."""

    frames: range  # those that were tracked, in the file's numbering
    region: Region
    pixel: float  # length of one pixel
    interval: float  # time between tracked frames
    length_unit: str
    time_unit: str
    exposure: float  # share of that time over which a random walk is blurred
    localisation_variance: float  # px²

    @classmethod
    def of(cls, result: Result) -> SamplingGrid:
        summary = result.summary
        frames = range(*summary["input"]["frames"])
        pixel, interval = (summary["calibration"][key] for key in ("pixel_size_um", "frame_interval_s"))
        units = ("µm", "s")
        if not (pixel and interval):
            pixel, interval, units = 1.0, 1.0, ("px", "frame")
        # Blur shortens only a random walk's steps, and a result has a D only if it models one.
        stated = summary["settings"]["duty_cycle"] / frames.step
        exposure = summary.get("duty_cycle", stated) if summary["diffusion"] else 0.0
        variance = summary.get("localisation_variance") or 0.0
        return cls(
            frames, Region.of(summary["input"]), pixel, interval * frames.step, *units, exposure, variance
        )

    @property
    def diffusion_unit(self) -> str:
        return f"{self.length_unit}²/{self.time_unit}"

    @property
    def speed_unit(self) -> str:
        return f"{self.length_unit}/{self.time_unit}"

    @property
    def to_diffusion(self) -> float:
        """From the mean square of steps between single-frame fits, less their noise, in px²."""
        return self.pixel**2 / (4 * (1 - self.exposure / 3) * self.interval)

    def ticks(self, spots: pd.DataFrame) -> NDArray[np.int64]:
        """Each spot's place among the tracked frames, so that neighbours in time differ by one."""
        return (spots["frame"].to_numpy(np.int64) - self.frames.start) // self.frames.step

    def diffusion(self, squared_step: ArrayLike) -> NDArray[np.float64]:
        """D in px² per tracked frame, from the mean squared length of drawn single steps."""
        return blur_corrected_diffusion(np.divide(squared_step, 2), self.localisation_variance, self.exposure)
