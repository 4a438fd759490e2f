"""The light that is no molecule's.

Each frame has a level, and a scale for the lasting pattern of its block. A movie that needs them also has
patterns that change slowly within a block, a coarse one for each frame, and stripes. All are frozen.
"""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack.model.conjugate import FloatArray, Gibbs, Parameters
from pytrack.model.imaging import cosines
from pytrack.model.imaging.cosines import Images
from pytrack.model.parameter import REAL, Parameter, about_level
from pytrack.model.part import Part
from pytrack.model.tracks import Spots, make_spots

LEVEL = Parameter("background", REAL, "counts", ("frame",), about_level)


class Detail(IntEnum):
    """How much structure as fine as a spot the background may have."""

    NONE = 0
    LASTING = 1
    SLOW = 2


class Patterns(NamedTuple):
    """One block's. Those of several frames are None where the movie has no use for them."""

    lasting: Images  # cosine coefficients, as are the next two
    slow: Images | None = None  # one for each cosine in time, from the first half wave on
    quick: Images | None = None  # one for each frame
    rows: Images | None = None  # (frame, row)
    columns: Images | None = None

    @property
    def changes(self) -> bool:
        """Whether its light does, beyond each frame's level and scale."""
        return self.slow is not None or self.quick is not None

    @property
    def has_stripes(self) -> bool:
        return self.rows is not None or self.columns is not None


BLANK = Patterns(np.zeros((1, 1), np.float32))
_latest = threading.local()  # a thread works through a block in many short runs of frames


@dataclass(frozen=True)
class Background(Part):
    scales: FloatArray  # one for each frame
    block_frames: int
    patterns: tuple[Patterns, ...] = ()  # one for each block, or none for a flat background
    detail: Detail = Detail.NONE
    haze_width: float = math.inf  # px: a wider spot that does not stand out is left to the quick patterns
    spots: Spots = field(default_factory=make_spots)  # those under the least intensity that the user gave

    may_have_pattern: ClassVar[bool]

    @property
    def has_haze(self) -> bool:
        return self.haze_width < math.inf

    def lasting_of(self, blocks: NDArray[np.intp]) -> tuple[Patterns, ...]:
        """What other frames can inherit from these blocks."""
        return tuple(Patterns(self.patterns[block].lasting) for block in blocks) if self.patterns else ()

    def of_block(self, block: int, frame_shape: tuple[int, ...]) -> BlockImages:
        frames = range(len(self.scales))[block * self.block_frames :][: self.block_frames]
        patterns, last = self.patterns[block] if self.patterns else BLANK, getattr(_latest, "images", None)
        if last is None or not last.are_of(patterns, frames, frame_shape):
            _latest.images = last = BlockImages(patterns, frames, frame_shape)
        return last

    def images(
        self, parameters: Parameters, frames: NDArray[np.intp], frame_shape: tuple[int, ...]
    ) -> Images:
        """The light in frames of one block."""
        block = self.of_block(frames[0] // self.block_frames, frame_shape)
        levels = parameters["background"][frames, None, None].astype(np.float32)
        return levels + block.images(frames, self.scales[frames])


class BlockImages:
    """A block's patterns, with those that its frames share turned into pixels once."""

    def __init__(self, patterns: Patterns, frames: range, frame_shape: tuple[int, ...]) -> None:
        self.patterns, self._frames, self._shape = patterns, frames, frame_shape
        self.lasting = cosines.synthesise(patterns.lasting, frame_shape)
        self._layers = None  # the lasting pattern, then the slow ones
        if patterns.slow is not None:
            self._layers = np.concatenate(
                [self.lasting[None], cosines.synthesise(patterns.slow, frame_shape)]
            )
        self.slow = None if self._layers is None else self._layers[1:]
        self.lasting.flags.writeable = False

    def are_of(self, patterns: Patterns, frames: range, frame_shape: tuple[int, ...]) -> bool:
        return patterns is self.patterns and (frames, frame_shape) == (self._frames, self._shape)

    def images(self, frames: NDArray[Any], scales: FloatArray) -> Images:
        """The light, without the frames' levels."""
        patterns, picks = self.patterns, frames - self._frames.start
        if self._layers is None and patterns.quick is not None and max(patterns.lasting.shape) <= cosines.FEW:
            scaled = scales.astype(np.float32)[:, None, None] * patterns.lasting
            return cosines.synthesise(cosines.add(scaled, patterns.quick[picks]), self._shape)
        if self._layers is None:
            images = scales.astype(np.float32)[:, None, None] * self.lasting
        else:
            waves = slow_waves(len(self._frames), len(self._layers) - 1)[:, picks]
            images = np.tensordot(np.vstack([scales.astype(np.float32), waves]).T, self._layers, 1)
        if patterns.quick is not None:
            images += cosines.synthesise(patterns.quick[picks], self._shape)
        return images

    def stripes(self, frames: NDArray[Any]) -> tuple[Images, Images]:
        """Each frame's offsets by row and by column. They are no light, so they bring no shot noise."""
        rows, columns = (
            np.zeros((len(frames), size), np.float32)
            if offsets is None
            else np.ascontiguousarray(offsets[frames - self._frames.start], np.float32)
            for offsets, size in zip((self.patterns.rows, self.patterns.columns), self._shape, strict=True)
        )
        return rows, columns


def slow_waves(frames: int, count: int) -> Images:
    return cosines.basis(frames, count + 1)[1:]


class LearnedBackground(Background):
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
