"""A step that all molecules share, as when the stage creeps or the medium flows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pytrack._core.prior import Prior
from pytrack.model.conjugate import Gaussian, Gibbs, InverseGamma, Parameters, sum_squares
from pytrack.model.parameter import REAL, VARIANCE, Parameter
from pytrack.model.part import PriorPart
from pytrack.model.prior.motion import AXES, Motion
from pytrack.model.tracks import Spots, Tracks


@dataclass(frozen=True)
class Drift(PriorPart):
    """One step shared by all molecules in each frame, Gaussian about a steady flow."""

    frames: int
    motion: Motion
    flow_prior: Gaussian = Gaussian(0, 2)  # px/frame
    variance_prior: InverseGamma = InverseGamma(1, 1e-3, high=25)

    declared = (
        Parameter("drift", REAL, "px/frame", ("frame", "coordinate")),
        Parameter("drift_x", REAL, "px/frame"),
        Parameter("drift_y", REAL, "px/frame"),
        Parameter("drift_variance", VARIANCE, "px²/frame²"),
    )

    def initial(self) -> Parameters:
        return {"drift": np.zeros((self.frames, 2)), "drift_x": 0.0, "drift_y": 0.0, "drift_variance": 0.5}

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_drift(np.ascontiguousarray(parameters["drift"], np.float32))

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        steps, precision = self.motion.step_precision(tracks, gibbs.parameters)
        frame, spread = tracks.before("frame"), gibbs["drift_variance"]
        drift = np.empty((self.frames, 2))
        for k, axis in enumerate(AXES):
            information = np.bincount(frame, precision[k], self.frames) + 1 / spread
            pull = np.bincount(frame, precision[k] * steps[k], self.frames) + gibbs[f"drift_{axis}"] / spread
            drift[:, k] = gibbs.rng.normal(pull / information, information**-0.5)
        gibbs["drift"] = drift
        for axis, values in zip(AXES, gibbs["drift"].T, strict=True):
            gibbs[f"drift_{axis}"] = self.flow_prior.draw(
                gibbs.rng, self.frames / spread, values.sum() / spread
            )
        jitter = gibbs["drift"] - [gibbs["drift_x"], gibbs["drift_y"]]
        gibbs["drift_variance"] = self.variance_prior.draw(gibbs.rng, jitter.size, sum_squares(jitter))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        for axis, steps in zip(AXES, parameters["drift"][spots["frame"]].T, strict=True):
            spots[axis] += steps
