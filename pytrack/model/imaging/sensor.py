"""Which pixels to trust. The others count as missing."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pytrack.model.conjugate import Parameters
from pytrack.model.part import Part


@dataclass(frozen=True)
class Sensor(Part):
    usable: NDArray[np.bool_]  # false on hot, dead and masked pixels
    pixel_range: tuple[float, float] = (-math.inf, math.inf)  # values at or beyond these are clipped
    spike: float = math.inf  # sd above the background, from which a lone pixel is a cosmic ray

    has_defects: ClassVar[bool] = True  # warm-up looks for hot and dead pixels, and for cosmic rays

    @cached_property
    def unusable(self) -> NDArray[np.bool_] | None:
        """None where every pixel counts."""
        return None if self.usable.all() else ~self.usable

    def exposure(self) -> Parameters:
        lowest, highest = self.pixel_range
        return {"spike": self.spike, "lowest": lowest, "highest": highest}


class FlawlessSensor(Sensor):
    """The paper's: only masked and clipped pixels are left out."""

    has_defects = False
