"""A fluorescence movie as a microscope makes it: molecules, then their light, then the camera."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage

from bench.clutter import Clutter, Damage, fiducial, fiducial_place
from bench.optics import airy_pattern, draw_spots, integrated_gaussian, oval

SURROUND = 12  # px of sample around the field, from which molecules walk in
PATCH_RADIUS = 7  # px lit on each side of a molecule in focus
DEPTH_OF_FOCUS = 2.5  # px of defocus that widen a spot by √2; beyond it a spot is out of focus
EXPOSURE_STEPS = 8  # instants that stand for the path during one exposure
OVAL_ANGLE = 0.5  # radians from x
HOT_PIXEL_ELECTRONS = 150  # per frame

MOLECULE = np.dtype(
    [
        ("particle", int),
        ("xy", float, 2),
        ("defocus", float),  # in depths of focus
        ("size", float),
        ("photons", float),
        ("step", float),  # px: standard deviation per axis over one frame
        ("lit", bool),
        ("velocity", float, 2),  # px/frame, in a run
    ]
)


@dataclass(frozen=True)
class Scene:
    """A sample, its optics and its camera."""

    shape: tuple[int, int, int] = (60, 96, 96)

    density: float = 0.002  # molecules/px²
    survival: float = 0.95  # per frame
    diffusion: tuple[float, ...] = (0.25,)  # px²/frame of each kind of molecule, all equally common
    depth: float = 0.0  # half the sample's thickness, in depths of focus
    photons: float = 600.0  # the median molecule's, per frame
    spread: float = 0.15  # standard deviation of log photons between molecules
    sizes: tuple[float, ...] = (1.0,)  # of each kind of particle, in spot widths; light goes with the cube
    replenished: bool = True  # whether new molecules make up for those that bleach
    blink: tuple[float, float] = (0.0, 1.0)  # probabilities per frame of turning off, and on
    runs: tuple[float, float] = (
        0.0,
        1.0,
    )  # probabilities per frame of starting a straight run, and ending it
    speeds: tuple[float, float] = (2.0, 4.0)  # px/frame, least and most

    psf_sigma: float = 1.3  # px
    airy: bool = False  # rings instead of a Gaussian
    aspect: float = 1.0  # of an oval spot, whose long axis lies at `OVAL_ANGLE`
    background: float = 40.0  # photons/px per frame
    uneven: bool = False  # adds the glow of a cell, which bleaches
    clutter: tuple[Clutter, ...] = ()

    duty_cycle: float = 0.0  # exposure over frame interval; 0 is a flash
    emccd: bool = False  # multiplication doubles the shot noise's variance
    hot_pixels: int = 0
    read_noise: float = 1.2  # electrons
    gain: float = 2.2  # counts/electron
    offset: float = 100.0  # counts
    damage: tuple[Damage, ...] = ()

    def simulate(self, rng: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
        """Return the movie and every lit spot, also those outside the field. Intensities are in counts."""
        frames, height, width = self.shape
        population = self.density * (height + 2 * SURROUND) * (width + 2 * SURROUND)
        births = rng.poisson(
            population * np.where(np.arange(frames) == 0, 1, (1 - self.survival) * self.replenished)
        )
        hot = rng.choice(height * width, self.hot_pixels, replace=False)
        steady, bleaching = self.background_light()
        glows = [each(self.shape, rng) for each in self.clutter]
        movie = np.empty(self.shape, np.uint16)
        molecules, tables = np.zeros(0, MOLECULE), []
        for frame, (count, total) in enumerate(zip(births, births.cumsum(), strict=True)):
            molecules = np.concatenate([molecules, self._born(np.arange(total - count, total), rng)])
            paths = self._exposure_paths(molecules, rng)
            lit = molecules["lit"]
            light = steady + bleaching * self.unbleached(frame) + sum(glow(frame) for glow in glows)
            self._shine(light, molecules[lit], paths[:, lit])
            light.flat[hot] += HOT_PIXEL_ELECTRONS
            movie[frame] = self._read_out(light, rng)
            tables.append(self._truth(frame, molecules[lit], paths[:, lit]))
            molecules = self._next_frame(molecules, paths[-1], rng)
        if fiducial in self.clutter:  # a tracker may report it, but need not
            [(x, y)] = fiducial_place(self.shape)
            bead = {
                "particle": -1,
                "frame": range(frames),
                "x": x,
                "y": y,
                "intensity": 0.0,
                "in_focus": False,
            }
            tables.append(pd.DataFrame(bead))
        for damage in self.damage:
            movie = damage(movie, rng)
        return movie, pd.concat(tables, ignore_index=True)

    def background_light(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the photons per pixel that stay, and those of the first frame that bleach."""
        size = self.shape[1:]
        if not self.uneven:
            return np.full(size, float(self.background)), np.zeros(size)
        # An oval with a soft rim, mottled by 15%. It is the same cell whatever the seed.
        down, across = np.meshgrid(*(np.linspace(-1, 1, side) for side in size), indexing="ij")
        inside = 1 - np.tanh(5 * (np.hypot(0.85 * across + 0.1, down) - 0.75))
        mottle = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(size), sigma=7)
        return np.full(size, self.background / 2), self.background * inside * (
            1 + 0.15 * mottle / mottle.std()
        )

    def unbleached(self, frame: int | np.ndarray) -> np.ndarray:
        """The share of the cell's glow that is left, which falls to 61% over the movie."""
        return np.exp(-frame / (2 * self.shape[0]))

    def _born(self, particles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        count, (_, height, width) = len(particles), self.shape
        molecules = np.zeros(count, MOLECULE)
        molecules["particle"] = particles
        molecules["xy"] = rng.uniform(-SURROUND, [width + SURROUND, height + SURROUND], (count, 2))
        molecules["defocus"] = self.depth * rng.uniform(-1, 1, count)
        molecules["photons"] = rng.lognormal(np.log(self.photons), self.spread, count)
        molecules["size"] = rng.choice(self.sizes, count) if len(self.sizes) > 1 else self.sizes[0]
        molecules["photons"] *= molecules["size"] ** 3
        molecules["step"] = np.sqrt(2 * rng.choice(self.diffusion, count))
        molecules["lit"] = True
        if self.runs[0]:
            molecules["velocity"] = self._velocities(rng.random(count) < self.runs[0] / sum(self.runs), rng)
        return molecules

    def _velocities(self, is_running: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        speed, heading = (
            rng.uniform(*self.speeds, len(is_running)),
            rng.uniform(0, 2 * np.pi, len(is_running)),
        )
        return (is_running * speed * [np.cos(heading), np.sin(heading)]).T

    def _exposure_paths(self, molecules: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return positions by instant and molecule."""
        instants = EXPOSURE_STEPS if self.duty_cycle else 1
        step = molecules["step"][:, None] * np.sqrt(self.duty_cycle / instants)
        carried = molecules["velocity"] * self.duty_cycle / instants
        return molecules["xy"] + np.cumsum(rng.normal(carried, step, (instants, len(molecules), 2)), axis=0)

    def _shine(self, light: np.ndarray, molecules: np.ndarray, paths: np.ndarray) -> None:
        profile = airy_pattern if self.airy else integrated_gaussian
        profile = oval(profile, self.aspect, OVAL_ANGLE) if self.aspect != 1 else profile
        widening = molecules["size"] * np.sqrt(1 + molecules["defocus"] ** 2)
        radius = round(max(PATCH_RADIUS, 4 * self.psf_sigma) * self.aspect * widening.max(initial=1))
        for xy in paths:
            draw_spots(
                light, xy, molecules["photons"] / len(paths), self.psf_sigma * widening, radius, profile
            )

    def _read_out(self, light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        detected = rng.poisson(light)
        electrons = rng.standard_gamma(detected) if self.emccd else detected
        counts = self.gain * rng.normal(electrons, self.read_noise) + self.offset
        return np.clip(np.rint(counts), 0, np.iinfo(np.uint16).max)

    def _truth(self, frame: int, molecules: np.ndarray, paths: np.ndarray) -> pd.DataFrame:
        x, y = paths.mean(axis=0).T
        return pd.DataFrame(
            {
                "particle": molecules["particle"],
                "frame": frame,
                "x": x,
                "y": y,
                "intensity": self.gain * molecules["photons"],
                "in_focus": np.abs(molecules["defocus"]) < 1,
                "speed": np.hypot(*molecules["velocity"].T),
            }
        )

    def _next_frame(self, molecules: np.ndarray, xy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Go on from the end of one exposure, at `xy`, to the start of the next."""
        after, step = molecules.copy(), molecules["step"]
        after["xy"] = rng.normal(xy, step[:, None] * np.sqrt(1 - self.duty_cycle))
        if self.runs[0]:
            after["xy"] += molecules["velocity"] * (1 - self.duty_cycle)
            is_running = molecules["velocity"].any(axis=1)
            changes = rng.random(len(after)) < np.where(is_running, self.runs[1], self.runs[0])
            after["velocity"][changes] = self._velocities(~is_running[changes], rng)
        if self.depth:
            # A triangle wave reflects the walk off the sample's floor and ceiling.
            unbounded = rng.normal(molecules["defocus"], step / DEPTH_OF_FOCUS)
            after["defocus"] = (
                np.abs((unbounded - self.depth) % (4 * self.depth) - 2 * self.depth) - self.depth
            )
        turn_off, turn_on = self.blink
        after["lit"] = rng.random(len(after)) < np.where(molecules["lit"], 1 - turn_off, turn_on)
        return after[rng.random(len(after)) < self.survival]
