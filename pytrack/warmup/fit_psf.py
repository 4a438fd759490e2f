"""Warm-up: the spot's width and halo, and whether widths differ. Each spot's intensity is profiled out."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from pytrack._core.likelihood import Cache
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging.psf import BLUR_STEP, SIGMA_RANGE, Profiles, Psf, patch_radius
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice

STEPS = np.array([0.06, 0.06, 0.12])  # of log psf_sigma, halo share and log halo_ratio
HALO_RANGE = (0.0, 0.7)
RATIO_RANGE = (1.8, 3.5)
MIN_HALO = 0.08  # a fainter one costs more time than it gains accuracy
MAX_UNCERTAINTY = 0.1  # in log psf_sigma: beyond this the spots are too few or faint to tell their width
WIDTH_GRID = BLUR_STEP ** np.arange(-5, 7)
BLUR_GAIN = 0.06  # nats a spot that a mixture of widths must gain over the best single one
SHARP_SHARE = 0.06  # of spots, sharper than the sharpest level
TRUSTED_PEAK = 6  # sd of a fitted intensity

LINE = np.array([[-1, 0, 0], [0, 0, 0], [1, 0, 0]])
CUBE = np.array([point for point in product((-1, 0, 1), repeat=3) if np.abs(point).sum() in (0, 2)])


class PsfFit(NamedTuple):
    psf: Psf
    psf_sigma: float
    uncertainty: float  # sd of log psf_sigma


def trusted_spots(state: ChainState, start: int, stop: int) -> Spots:
    """Lit spots in the field that stand out or last: peaks of noise would pull the width down."""
    spots = state.spots[frame_slice(state.spots, start, stop)]
    lasts = spots["next"] >= 0
    lasts[lasts] = state.spots["next"][spots["next"][lasts]] >= 0
    is_trusted = lasts | (spots["intensity"] > TRUSTED_PEAK * state.model.intensity_noise)
    return spots[is_trusted & (spots["lit"] > 0) & state.model.field.contains(spots["x"], spots["y"])]


class ProfileTrials:
    """Profiles about the present one, whose gains give a quadratic to climb."""

    def __init__(self, psf: Psf, psf_sigma: float, learns_halo: bool) -> None:
        self.psf, self.psf_sigma = psf, psf_sigma
        self.points = CUBE if learns_halo else LINE
        halo = max(psf.halo, STEPS[1]) if learns_halo else psf.halo
        self.centre = np.array([np.log(psf_sigma), halo, np.log(psf.halo_ratio)])
        trials = [self._profiles(*(self.centre + STEPS * point)) for point in self.points]
        self.profiles = np.stack(trials, axis=1)  # (level, trial)
        if learns_halo:
            for_halo = np.ceil(2.3 * np.sqrt(self.profiles["halo_variance"][:, :1]))
            self.profiles["radius"] = np.maximum(self.profiles["radius"], for_halo)

    def _profiles(self, log_sigma: float, halo: float, log_ratio: float) -> Profiles:
        return replace(self.psf, halo=halo, halo_ratio=np.exp(log_ratio)).profiles(np.exp(log_sigma))

    def gains(self, cache: Cache, spots: Spots) -> FloatArray:
        total = np.zeros(len(self.points))
        for level, profiles in enumerate(self.profiles):
            total += cache.compare_profiles(spots[spots["blur"] == level], profiles).sum(axis=0)
        return total

    def best(self, gains: FloatArray, spots: int, learns_sigma: bool) -> PsfFit:
        surface = np.linalg.lstsq(_quadratic_terms(self.points), gains - gains.mean(), rcond=None)[0]
        left, middle, right = _quadratic_terms(LINE) @ surface
        uncertainty = STEPS[0] / np.sqrt(max(2 * middle - left - right, 1e-9))
        if uncertainty > MAX_UNCERTAINTY:
            return PsfFit(self.psf, self.psf_sigma, uncertainty)
        slope = (right - left) / 2
        if self.points is LINE:
            step = np.clip(slope / (2 * middle - left - right), -3, 3) * learns_sigma
            return PsfFit(self.psf, _within(self.psf_sigma * np.exp(STEPS[0] * step)), uncertainty)

        axes = np.linspace(-3, 3, 61) * learns_sigma, np.linspace(-2.5, 2.5, 21), np.linspace(-1, 1, 5)
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
        values, height = self.centre + STEPS * grid, _quadratic_terms(grid) @ surface
        height[values[:, 1] < -1e-9] = -np.inf
        log_sigma, halo, log_ratio = values[height.argmax()]
        faintest = np.where(values[:, 1] < values[np.isfinite(height), 1].min() + 1e-6, height, -np.inf)
        is_worth_it = self.psf.halo > 0 or height.max() - faintest.max() > 5 + 0.02 * spots
        if halo < MIN_HALO or not is_worth_it:
            log_sigma, halo, log_ratio = values[faintest.argmax(), 0], 0, self.centre[2]
        psf = replace(
            self.psf,
            halo=float(np.clip(halo, *HALO_RANGE)),
            halo_ratio=float(np.clip(np.exp(log_ratio), *RATIO_RANGE)),
        )
        return PsfFit(psf, _within(np.exp(log_sigma)) if learns_sigma else self.psf_sigma, uncertainty)


def _within(psf_sigma: float) -> float:
    return float(np.clip(psf_sigma, 1.2 * SIGMA_RANGE[0], SIGMA_RANGE[1] / 1.2))


def _quadratic_terms(points: FloatArray) -> FloatArray:
    padded = np.column_stack([np.ones(len(points)), points])
    return np.column_stack(
        [padded[:, i] * padded[:, j] for i, j in combinations_with_replacement(range(4), 2)]
    )


def width_gains(cache: Cache, spots: Spots, psf: Psf, psf_sigma: float) -> FloatArray:
    """(spot, width) over `WIDTH_GRID`."""
    profiles = np.concatenate([psf.profiles(psf_sigma * ratio)[:1] for ratio in WIDTH_GRID])
    profiles["halo_variance"] = profiles["core_variance"] + (psf.halo_ratio**2 - 1) * psf_sigma**2
    profiles["radius"] = [max(patch_radius(profile, 0), psf.radii[0]) for profile in profiles]
    return cache.compare_profiles(spots, profiles)


def sharpest_width(gains: FloatArray, psf_sigma: float) -> float | None:
    """The sharp end of the spots' widths, if a mixture of widths fits clearly better than any one."""
    if len(gains) < 10:
        return None
    # No spot counts for more than 10 nats, so that a few unresolved pairs decide nothing.
    likelihood = np.exp(np.maximum(gains - gains.max(axis=1, keepdims=True), -10))
    shares = np.full(len(WIDTH_GRID), 1 / len(WIDTH_GRID))
    for _ in range(60):
        shares *= (likelihood / (likelihood @ shares)[:, None]).mean(axis=0)
    gain = np.log(likelihood @ shares).sum() - np.log(likelihood).sum(axis=0).max()
    if gain < 10 + BLUR_GAIN * len(gains):
        return None
    return _within(psf_sigma * WIDTH_GRID[np.searchsorted(shares.cumsum(), SHARP_SHARE)])
