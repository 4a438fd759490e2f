"""The light that is no molecule's: a level for each frame, plus a scale times the pattern of its block."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pytrack.model.conjugate import FloatArray, Gibbs, Parameters
from pytrack.model.imaging import spline
from pytrack.model.parameter import REAL, Parameter, about_level
from pytrack.model.part import Part

LEVEL = Parameter("background", REAL, "counts", ("frame",), about_level)


@dataclass(frozen=True)
class Background(Part):
    scales: FloatArray  # one for each frame
    block_frames: int  # frames that share a pattern
    patterns: NDArray[np.float32] | None = None  # (block, row, column) spline coefficients; None is flat

    may_have_pattern: ClassVar[bool]

    def with_blank_patterns(self, frame_shape: tuple[int, ...], knot_spacing: float) -> Background:
        blocks = math.ceil(len(self.scales) / self.block_frames)
        knots = spline.coefficient_shape(frame_shape, knot_spacing)
        return replace(self, patterns=np.zeros((blocks, *knots), np.float32))

    def pattern(self, block: int, frame_shape: tuple[int, ...]) -> NDArray[np.float32]:
        if self.patterns is None:
            return np.zeros(frame_shape, np.float32)
        return spline.evaluate(self.patterns[block], frame_shape)

    def images(
        self, parameters: Parameters, frames: NDArray[np.intp], frame_shape: tuple[int, ...]
    ) -> NDArray[np.float32]:
        """Of frames in one block."""
        levels, scales = (
            each[frames, None, None].astype(np.float32) for each in (parameters["background"], self.scales)
        )
        return levels + scales * self.pattern(frames[0] // self.block_frames, frame_shape)

    def exposure(self, parameters: Parameters, frames: slice) -> Parameters:
        return {"level": parameters["background"][frames], "scale": self.scales[frames]}


class SplineBackground(Background):
    declared = (replace(LEVEL, is_frozen=True),)
    may_have_pattern = True


class FlatBackground(Background):
    """The paper's: each frame's level is sampled."""

    declared = (LEVEL,)
    may_have_pattern = False


def draw_levels(gibbs: Gibbs, totals: FloatArray) -> FloatArray:
    """Under a flat prior, from `Cache.totals`. Returns each frame's sum of weighted squares afterwards."""
    count, weight, weighted, squares = totals.T
    precision = np.where(count > 0, weight, np.inf)
    level = gibbs["background"]
    gibbs["background"] = level + gibbs.rng.normal(weighted / precision, precision**-0.5)
    change = gibbs["background"] - level
    return squares - 2 * change * weighted + change**2 * weight
