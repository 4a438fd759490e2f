"""All that a preset chooses: the model's parts, the sweep's moves and the stages of warm-up."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack.model.model import Model
from pytrack.model.presets import default_model, paper_model
from pytrack.model.prior.motion import Motion
from pytrack.sampling.sweep import PAPER_SWEEP, Sweep
from pytrack.warmup.schedule import MICROSCOPE_SCHEDULE, PAPER_SCHEDULE, Schedule


class Preset(NamedTuple):
    outline: Callable[[int, NDArray[np.bool_], Motion], Model]  # from the frames' count and the field's mask
    motion: str | None  # unless the user names one; None lets the movie choose
    sweep: Sweep
    schedule: Schedule
    remedy: str  # what to advise where the model fails the movie
    thoroughness: int = 1  # times the usual sweeps, for a model that mixes more slowly


PRESETS: dict[str | None, Preset] = {
    None: Preset(
        default_model, None, Sweep(), MICROSCOPE_SCHEDULE, "Look at the residual frames in the report."
    ),
    "paper": Preset(paper_model, "velocity", PAPER_SWEEP, PAPER_SCHEDULE, "Drop the paper preset.", 3),
}
