"""How spots differ in shape: a blur level that lasts, and an ellipse about it that is new in each frame."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import SIZE_STEP
from pytrack._core.prior import SHAPE_DEGREES_OF_FREEDOM, Prior
from pytrack.model.conjugate import (
    FloatArray,
    Gaussian,
    Gibbs,
    InverseGamma,
    Parameters,
    count_pairs,
    draw_labels,
    draw_shares,
)
from pytrack.model.parameter import CHANCE, Parameter
from pytrack.model.part import PriorPart
from pytrack.model.tracks import Spots, Tracks

MAX_LEVELS = 8  # up to 3.2 times the sharpest width
ELONGATIONS = ("stretch", "shear")
SHAPE_VARIANCE = (1e-6, 1.0)
MEAN_ELONGATION = (-3.0, 3.0)


def log_aspect(spots: Any) -> NDArray[Any]:
    """Of the long axis over the short one. `_core/psf.pxd` defines size, stretch and shear."""
    return np.arcsinh(np.hypot(spots["stretch"], spots["shear"]))


def short_size(spots: Any) -> NDArray[Any]:
    return spots["size"] - log_aspect(spots) / 2


@dataclass(frozen=True)
class Blur(PriorPart):
    """Each spot's level follows a Markov chain, which favours staying and small changes."""

    levels: int

    declared = (
        Parameter("birth_blur", CHANCE, axes=("level",), sums_to_one=True),
        Parameter("blur_switching", CHANCE, axes=("level", "level"), sums_to_one=True),
    )

    @property
    def switching_prior(self) -> FloatArray:
        jump = np.abs(np.subtract.outer(np.arange(self.levels), np.arange(self.levels)))
        return 3 * 0.3**jump

    def initial(self) -> Parameters:
        return {
            "birth_blur": np.full(self.levels, 1 / self.levels),
            "blur_switching": self.switching_prior / self.switching_prior.sum(axis=1, keepdims=True),
        }

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_blur(parameters["birth_blur"], parameters["blur_switching"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        gibbs["birth_blur"] = draw_shares(
            gibbs.rng, 1.0 + np.bincount(tracks.at_birth("blur"), minlength=self.levels)
        )
        switches = count_pairs(tracks.before("blur"), tracks.after("blur"), self.levels)
        gibbs["blur_switching"] = draw_shares(gibbs.rng, self.switching_prior + switches)

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        spots["blur"] = draw_labels(rng, np.tile(parameters["birth_blur"], (len(spots), 1)))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        spots["blur"] = draw_labels(rng, parameters["blur_switching"][spots["blur"]])


@dataclass(frozen=True)
class Sizes(PriorPart):
    """Round spots, whose log width follows Student's t about their level's."""

    # The lower bound lets a size pass from one level to the next.
    size_prior: InverseGamma = InverseGamma(1, 1e-3, 0.02**2, 0.3**2)

    declared: ClassVar[tuple[Parameter, ...]] = (Parameter("size_variance", SHAPE_VARIANCE),)

    def initial(self) -> Parameters:
        """Sizes that spread evenly between levels have this variance. A short run hardly leaves it."""
        return {"size_variance": SIZE_STEP**2 / 12 * (1 - 2 / SHAPE_DEGREES_OF_FREEDOM)}

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_sizes(parameters["size_variance"] ** 0.5)

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        self._update_size(gibbs, tracks, _draw_precisions(gibbs, 1, self._size_squares(gibbs, tracks)))

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        scale = np.sqrt(SHAPE_DEGREES_OF_FREEDOM / rng.chisquare(SHAPE_DEGREES_OF_FREEDOM, len(spots)))
        self._elongate(spots, parameters, scale, rng)
        usual = SIZE_STEP * spots["blur"] + log_aspect(spots) / 2
        spots["size"] = rng.normal(usual, scale * parameters["size_variance"] ** 0.5)

    advance = give_birth

    def _elongate(
        self, spots: Spots, parameters: Parameters, scale: FloatArray, rng: np.random.Generator
    ) -> None:
        pass

    def _size_squares(self, gibbs: Gibbs, tracks: Tracks) -> FloatArray:
        return (short_size(tracks) - SIZE_STEP * tracks["blur"]) ** 2 / gibbs["size_variance"]

    def _update_size(self, gibbs: Gibbs, tracks: Tracks, precisions: FloatArray) -> None:
        squares = precisions @ self._size_squares(gibbs, tracks) * gibbs["size_variance"]
        gibbs["size_variance"] = self.size_prior.draw(gibbs.rng, len(precisions), squares)


@dataclass(frozen=True)
class Ellipses(Sizes):
    """The short axis has that law, and the elongation scatters about the movie's mean."""

    mean_prior: Gaussian = Gaussian(0, 0.5)
    stretch_prior: InverseGamma = InverseGamma(1, 1e-3, 0.02**2, 1)

    declared: ClassVar[tuple[Parameter, ...]] = (
        *Sizes.declared,
        Parameter("stretch_variance", SHAPE_VARIANCE),
        Parameter("mean_stretch", MEAN_ELONGATION),
        Parameter("mean_shear", MEAN_ELONGATION),
    )

    def initial(self) -> Parameters:
        return super().initial() | {"stretch_variance": 0.1**2, "mean_stretch": 0.0, "mean_shear": 0.0}

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        size_sd, stretch_sd = (parameters[f"{name}_variance"] ** 0.5 for name in ("size", "stretch"))
        prior.set_ellipses(size_sd, stretch_sd, parameters["mean_stretch"], parameters["mean_shear"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        def squares() -> FloatArray:
            return np.sum([(tracks[name] - gibbs[f"mean_{name}"]) ** 2 for name in ELONGATIONS], axis=0)

        variance = gibbs["stretch_variance"]
        precisions = _draw_precisions(gibbs, 3, self._size_squares(gibbs, tracks) + squares() / variance)
        self._update_size(gibbs, tracks, precisions)
        for name in ELONGATIONS:
            gibbs[f"mean_{name}"] = self.mean_prior.draw(
                gibbs.rng, precisions.sum() / variance, precisions @ tracks[name] / variance
            )
        gibbs["stretch_variance"] = self.stretch_prior.draw(
            gibbs.rng, 2 * len(precisions), float(precisions @ squares())
        )

    def _elongate(
        self, spots: Spots, parameters: Parameters, scale: FloatArray, rng: np.random.Generator
    ) -> None:
        for name in ELONGATIONS:
            spots[name] = rng.normal(
                parameters[f"mean_{name}"], scale * parameters["stretch_variance"] ** 0.5
            )


SHAPE_PARAMETERS = {parameter.name for parameter in Ellipses.declared}


def _draw_precisions(gibbs: Gibbs, values: int, squares: FloatArray) -> FloatArray:
    """Student's t is a Gaussian with a Gamma precision for each spot. Given those, all is conjugate."""
    freedom = SHAPE_DEGREES_OF_FREEDOM
    return gibbs.rng.chisquare(freedom + values, len(squares)) / (freedom + squares)
