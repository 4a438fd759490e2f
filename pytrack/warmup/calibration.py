"""Warm-up: refits the camera and the optics to the present spots. Sampling leaves both frozen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack.model.conjugate import FloatArray, Parameters
from pytrack.model.imaging.psf import Optics, overlap, paper_radius, window_radius
from pytrack.model.prior.brightness import FLOOR
from pytrack.model.tracks import Spots, frame_slice, select
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.held import hold
from pytrack.sampling.windows import State, Workers, lay_blocks
from pytrack.warmup import fit_noise, fit_optics, fit_roundness
from pytrack.warmup.fit_background import Correction, correct_background

GHOST = 2.2  # sd
TRUSTED_PEAK = 6  # sd
MOST_DEBRIS = 4  # times the noise: how far the misfit of bright spots may raise the brightness floor
BRIGHT_PERCENTILE = 90  # the spot that sets the window's size


class Survey(NamedTuple):
    """What one block's residual says."""

    correction: Correction
    totals: FloatArray
    shape_gains: FloatArray
    noise: fit_noise.NoiseSample | None


@dataclass
class Calibrator:
    footage: FrameSource
    workers: Workers
    held: Parameters
    psf_uncertainty: float = math.inf
    least_misfit: float = 0.0
    has_spots: bool = False  # the plain ones are found, so what is left of the upper tail is noise

    def refit(self, state: State, *, learns_noise: bool = True, learns_halo: bool = True) -> State:
        """The background, each frame's noise and the spot's width; if asked, the noise law and the halo."""
        is_paper = state.model.is_paper
        learns_halo = learns_halo and not is_paper and "halo" not in self.held
        trials = fit_optics.ShapeTrials(state.model.optics, state.parameters["psf_sigma"], learns_halo)
        surveys = self.workers.map(
            lambda block: self._survey(state, *block, trials, learns_noise and not is_paper),
            lay_blocks(state.model),
        )
        state = self._with_noise(self._with_background(state, surveys), surveys)
        gains = np.sum([survey.shape_gains for survey in surveys], axis=0)
        fit = trials.best(gains, len(state.spots), "psf_sigma" not in self.held)
        self.psf_uncertainty = fit.uncertainty
        return self.with_optics(state, fit.optics, fit.psf_sigma)

    def sharpest_width(self, state: State) -> float | None:
        """None unless the spots clearly differ in width."""

        def gains(block: tuple[int, int]) -> FloatArray:
            cache = self.workers.expose(self.footage, state, *block)
            return fit_optics.width_gains(cache, _trusted(state, *block), state.model.optics, psf_sigma)

        psf_sigma = state.parameters["psf_sigma"]
        return fit_optics.sharpest_width(
            np.concatenate(self.workers.map(gains, lay_blocks(state.model))), psf_sigma
        )

    def measure_roundness(self, state: State) -> None:
        """Of spots that no move has split yet. Later fits allow for at least as much misfit."""
        state = replace(state, model=replace(state.model, camera=replace(state.model.camera, misfit=0)))
        shape = state.model.optics.shapes(state.parameters["psf_sigma"])[0]

        def measure(block: tuple[int, int]) -> FloatArray:
            cache = self.workers.expose(self.footage, state, *block)
            return fit_roundness.elongations(cache, block[0], _trusted(state, *block), shape)

        measured = np.concatenate(self.workers.map(measure, lay_blocks(state.model)))
        self.least_misfit = fit_roundness.needed_misfit(measured)

    def with_optics(self, state: State, optics: Optics, psf_sigma: float) -> State:
        """Sizes the windows and the brightness floor, rescales the spots, and makes them the guide."""
        before = state.model.optics.shapes(state.parameters["psf_sigma"])[0]
        state = hold(
            State(
                replace(state.model, optics=optics), state.parameters | {"psf_sigma": psf_sigma}, state.spots
            ),
            self.held,
        )
        model, psf_sigma = state.model, state.parameters["psf_sigma"]
        shapes, noise = model.optics.shapes(psf_sigma), math.sqrt(model.camera.typical_variance)
        energy = overlap(shapes[0], shapes[0])
        intensity = state.spots["intensity"] * np.float32(overlap(before, shapes[0]) / energy)
        bright = (
            np.percentile(intensity, BRIGHT_PERCENTILE) if len(intensity) else 10 * noise / math.sqrt(energy)
        )
        radii = [
            paper_radius(psf_sigma) if model.is_paper else window_radius(shape, bright / noise)
            for shape in shapes
        ]
        intensity_noise = noise * math.sqrt(model.camera.clutter / energy)
        debris = min(model.camera.misfit, fit_noise.MOST_MISFIT) * _typical_intensity(intensity) / FLOOR
        model = replace(
            model,
            optics=replace(model.optics, radii=tuple(radii)),
            intensity_noise=float(np.clip(debris, intensity_noise, MOST_DEBRIS * intensity_noise)),
        )
        spots = state.spots.copy()
        model.brightness.set_intensity(spots, intensity)
        # Ghosts at the floor would widen the law of brightness, and that would keep them alive for long.
        faintest = min(GHOST * model.intensity_noise, _typical_intensity(intensity) / 2)
        spots = select(spots, np.flatnonzero(intensity > faintest))
        if not model.is_paper:
            model = replace(
                model, camera=replace(model.camera, guide=spots, guide_shapes=model.optics.shapes(psf_sigma))
            )
        return State(model, state.parameters, spots)

    def _survey(
        self, state: State, start: int, stop: int, trials: fit_optics.ShapeTrials, learns_noise: bool
    ) -> Survey:
        cache = self.workers.expose(self.footage, state, start, stop)
        gains = trials.gains(cache, _trusted(state, start, stop))
        correction = correct_background(cache, state.model.camera, start, stop)
        noise = fit_noise.sample_noise(cache, state, start, stop) if learns_noise else None
        return Survey(correction, cache.totals(), gains, noise)

    def _with_background(self, state: State, surveys: list[Survey]) -> State:
        if "background" in self.held:
            return state
        camera = state.model.camera
        levels, scales, patterns = zip(*(survey.correction for survey in surveys), strict=True)
        camera = replace(camera, scales=camera.scales + np.concatenate(scales))
        if camera.patterns is not None:
            camera = replace(camera, patterns=camera.patterns + np.array(patterns, np.float32))
        background = state.parameters["background"] + np.concatenate(levels)
        return State(
            replace(state.model, camera=camera), state.parameters | {"background": background}, state.spots
        )

    def _with_noise(self, state: State, surveys: list[Survey]) -> State:
        camera, variance = state.model.camera, state.parameters["noise_variance"]
        count, weight, weighted, squares = np.concatenate([survey.totals for survey in surveys]).T
        squares = squares - weighted**2 / np.maximum(weight, 1e-300)  # less the level's correction
        excess = np.where(count > 1, camera.inflation * squares / np.maximum(count, 1), 1)
        if samples := [survey.noise for survey in surveys if survey.noise is not None]:
            camera, factor = fit_noise.refit_camera(camera, samples, self.has_spots)
            camera = replace(camera, misfit=max(camera.misfit, self.least_misfit))
            excess *= factor / max(float(np.mean(excess)), 1e-30)
        elif state.model.is_paper and weight.any():
            camera = replace(camera, typical_variance=max(count.sum() / weight.sum(), camera.least_variance))
        if "noise_variance" not in self.held:
            variance = np.maximum(variance * excess, camera.least_variance)
        return State(
            replace(state.model, camera=camera), state.parameters | {"noise_variance": variance}, state.spots
        )


def _typical_intensity(intensities: NDArray[np.float32]) -> float:
    """Half the light is in brighter spots, however many dim ones there are."""
    ordered = np.sort(intensities[:: len(intensities) // 20_000 + 1].clip(0))
    return (
        float(ordered[np.searchsorted(ordered.cumsum(dtype=float), ordered.sum() / 2)])
        if len(ordered)
        else 0.0
    )


def _trusted(state: State, start: int, stop: int) -> Spots:
    """Lit spots in the field that stand out or last: peaks of noise would pull the width down."""
    spots = state.spots[frame_slice(state.spots, start, stop)]
    lasts = spots["next"] >= 0
    lasts[lasts] = state.spots["next"][spots["next"][lasts]] >= 0
    is_trusted = lasts | (spots["intensity"] > TRUSTED_PEAK * state.model.intensity_noise)
    return spots[is_trusted & (spots["lit"] > 0) & state.model.field.contains(spots["x"], spots["y"])]
