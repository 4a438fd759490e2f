"""The ways in which a result can be wrong, each with its place in the frame and what to do about it.

False spots make the pixels fit, so the tracks are checked against the prior too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from pytrack._core.spots import number_tracks
from pytrack.model.close_pairs import close_pairs
from pytrack.model.imaging.noise import MAX_NEAR_GLARE
from pytrack.model.imaging.psf import PIXEL_VARIANCE
from pytrack.model.neighbours import stacked
from pytrack.model.state import ChainState
from pytrack.posterior.consensus import Kept
from pytrack.posterior.fit_check import FitCheck
from pytrack.results.region import Region
from pytrack.sampling.workers import Workers
from pytrack.warmup.fit_glare import GROSS_MISFIT

MAX_VARIANCE = 1.4  # of a residual that fits, over the model's noise
MAX_SHARED_NOISE = 1.6
MAX_COVER = 0.7  # neighbours within two widths of a spot
MISSED_SHARE = 0.02  # unexplained peaks per spot found
MAX_DARKNESS = 2.2
MAX_RIDERS, MAX_TWINS = 0.03, 0.12  # close pairs beyond chance, per spot: with a dim member, and of any kind
PART_REACH, MAX_PARTS = 10, 0.3  # spot widths, and share of the spots that have another so near
BRIGHT = 8  # sd of a fitted intensity
MAX_FAINT = 0.25  # share of the spots in a haze that are not bright
MAX_UNLINKED = 0.7  # share of the bright spots
MIN_COUNT = 30  # of spots, for a share of them to mean anything
STILL_FRAMES, LINE_REACH, MAX_LINED = 10, 5, 0.25  # frames, spot widths, and share of the spots
MAX_COMMON, MAX_DRIFT_TRACKS = 0.1, 400  # share of the steps' variance that molecules have in common
MAX_ALTERNATION = 4  # of the mean steps from odd and from even frames
PLACE_RADIUS = 6  # spot widths


class Place(NamedTuple):
    """A circle, in the file's pixels."""

    x: float
    y: float
    radius: float


class Trouble(NamedTuple):
    message: str
    place: Place | None = None
    breaks_fit: bool = True


class Examination:
    """Of one result."""

    def __init__(self, state: ChainState, kept: Kept, check: FitCheck, region: Region, remedy: str) -> None:
        self._state, self._kept, self._check, self._region, self._remedy = state, kept, check, region, remedy
        self._tracks = state.tracks
        self._spots, self._width = kept.centres, math.sqrt(state.profile["variance"])

    def troubles(self, workers: Workers) -> list[Trouble]:
        checks = (
            self._pixels,
            self._noise,
            self._haze,
            self._shapes,
            self._pairs,
            self._lines,
            self._links,
            self._frames,
            self._repeats,
            self._drift,
        )
        return [trouble for found in workers.map(lambda check: list(check()), checks) for trouble in found]

    def _at(self, what: str, points: NDArray[Any], remedy: str) -> Trouble:
        """Names the place where these (x, y) points are thickest."""
        points, radius = (
            points[:: len(points) // 2000 + 1].astype(float),
            PLACE_RADIUS * self._width,
        )
        centre = points[KDTree(points).query_ball_point(points, radius, return_length=True).argmax()]
        x_file, y_file = (round(float(self._region.in_file(centre[axis], 1 - axis))) for axis in (0, 1))
        place = Place(x_file, y_file, round(radius * self._region.bin, 1))
        return Trouble(f"{what}, most of all near x = {x_file}, y = {y_file}. {remedy}", place)

    def _among(self, what: str, rows: NDArray[Any], remedy: str) -> Trouble:
        return self._at(what, np.column_stack([self._spots[axis][rows] for axis in "xy"]), remedy)

    def _pixels(self) -> Iterator[Trouble]:
        check, model, count = self._check, self._state.model, len(self._spots)
        if check.residual_variance > MAX_VARIANCE:
            yield Trouble(
                f"The residual has {check.residual_variance:.2f} times the expected variance. {self._remedy}"
            )
        if len(check.peaks) > 5 + 10 * check.expected_peaks + MISSED_SHARE * count:
            what = f"{len(check.peaks)} peaks are unexplained, where noise gives {check.expected_peaks:.1f}"
            yield self._at(
                what, check.peaks, f"Leave out what is no spot with --mask or --crop. {self._remedy}"
            )
        # A misfit that the glare does not cover is dark in places too.
        if check.darkness > MAX_DARKNESS * max(model.noise.misfit / MAX_NEAR_GLARE, 1):
            what = "The background has structure that the model does not follow, so still spots may be false"
            yield self._at(what, check.darkest[None], "Leave it out with --mask, or give --min-intensity.")
        if 4 * math.pi * self._width**2 * count > MAX_COVER * model.frames * model.field.area:
            yield Trouble(
                "The spots found cover the field, and may stand for its background. Give --min-intensity, "
                f"or for large objects --psf-sigma. {self._remedy}"
            )

    def _noise(self) -> Iterator[Trouble]:
        shared = self._check.shared_noise
        if shared > MAX_SHARED_NOISE:
            is_allowed_for = shared < MAX_SHARED_NOISE * self._state.model.noise.inflation
            fate = "lost" if is_allowed_for else "lost or invented"
            yield Trouble(
                f"At the scale of a spot, the residual varies {shared:.1f} times as much as independent "
                f"pixels would, as from filtering or compression. Dim spots may be {fate}. "
                "Use the camera's raw frames if you have them, or --bin.",
                breaks_fit=not is_allowed_for,
            )

    def _haze(self) -> Iterator[Trouble]:
        """Its remains become faint tracks so slowly that a run's own trace can look settled."""
        model = self._state.model
        least = float(f"{BRIGHT * model.intensity_noise:.2g}")
        faint = np.count_nonzero(self._spots["intensity"] < least)
        if model.background.has_haze and faint > max(MAX_FAINT * len(self._spots), MIN_COUNT):
            yield Trouble(
                f"The movie has haze, and {faint / len(self._spots):.0%} of the spots are faint enough to be "
                "part of it. Their number can change with the seed and the sweeps. To count molecules, keep "
                f"the rows with an intensity of {least:g} or more.",
                breaks_fit=False,
            )

    def _shapes(self) -> Iterator[Trouble]:
        if self._state.model.noise.misfit <= GROSS_MISFIT or len(self._spots) < 2:
            return
        reach = PART_REACH * self._width
        points = stacked(self._spots["x"], self._spots["y"], self._spots["frame"], reach)
        has_company = KDTree(points).query_ball_point(points, reach, return_length=True) > 1
        if has_company.mean() > MAX_PARTS:
            what = "No ellipse fits the spots, so one object may be several tracks"
            yield self._among(what, has_company, "With --bin, a large or hollow object becomes a spot.")
        else:
            yield Trouble(
                "No ellipse fits the spots, so their error bars may be too small.", breaks_fit=False
            )

    def _pairs(self) -> Iterator[Trouble]:
        widths = np.sqrt(self._spots["width"] ** 2 + PIXEL_VARIANCE)
        kinds = (
            (True, MAX_RIDERS, "faint spots ride on brighter ones"),
            (False, MAX_TWINS, "spots lie on top of others"),
        )
        for dim_only, most, what in kinds:
            if (pairs := close_pairs(self._spots, self._kept.particle, widths, dim_only)).excess > most:
                what = f"{len(pairs.fainter)} {what}, where chance would give {pairs.expected:.0f}"
                yield self._among(
                    what, pairs.fainter, "They may be parts of one object: try --bin, or --min-intensity."
                )
                return

    def _lines(self) -> Iterator[Trouble]:
        """A fibre or an edge turns into still tracks that each have a neighbour on both sides."""
        particle, count = self._kept.particle, np.bincount(self._kept.particle)
        places = np.column_stack([np.bincount(particle, self._spots[axis]) / count for axis in "xy"])
        offsets = np.column_stack([self._spots[axis] for axis in "xy"]) - places[particle]
        is_still = (count >= STILL_FRAMES) & (
            np.bincount(particle, (offsets**2).sum(axis=1)) < count * self._width**2
        )
        rows = np.flatnonzero(is_still[particle])[:50_000]
        if len(rows) < MIN_COUNT:
            return
        reach = LINE_REACH * self._width
        x, y = places[particle[rows]].T
        points = stacked(x, y, self._spots["frame"][rows], reach)
        distances, nearest = KDTree(points).query(points, [2, 3], distance_upper_bound=reach)
        is_flanked = np.isfinite(distances).all(axis=1)
        sides = points[nearest[is_flanked]] - points[is_flanked, None]
        cosines = (sides[:, 0] * sides[:, 1]).sum(axis=1) / (distances[is_flanked].prod(axis=1) + 1e-9)
        lined = rows[is_flanked][cosines < -0.85]
        # Among scattered tracks, under a fifth of such neighbours lie so straight.
        if (
            len(lined) > MAX_LINED * len(rows)
            and len(lined) > 0.4 * is_flanked.sum()
            and len(rows) > 0.1 * len(particle)
        ):
            what = "Still tracks lie in rows, and may stand for a fibre or an edge"
            yield self._among(what, lined, "Leave it out with --mask, or give --min-intensity.")

    def _links(self) -> Iterator[Trouble]:
        particle = self._kept.particle
        is_bright = self._spots["intensity"] > BRIGHT * self._state.model.intensity_noise
        alone = np.flatnonzero(is_bright & (np.bincount(particle)[particle] == 1))
        if len(alone) > max(MAX_UNLINKED * is_bright.sum(), MIN_COUNT):
            what = f"{len(alone) / is_bright.sum():.0%} of the bright spots have no link to another frame"
            yield self._among(
                what,
                alone,
                "They may move too far between frames, or be no molecules. Film faster, or use --mask.",
            )

    def _frames(self) -> Iterator[Trouble]:
        frames = self._state.model.frames
        for period in range(2, min(frames // 4, 4) + 1):
            counts = np.bincount(self._spots["frame"] % period, minlength=period)
            if counts.sum() > MIN_COUNT and counts.min() < counts.max() / 4:
                yield Trouble(
                    f"The number of spots repeats every {period} frames, as where channels take turns. "
                    f"Track one kind of frame, with --frames START::{period}."
                )
                return

    def _repeats(self) -> Iterator[Trouble]:
        tracks = self._tracks
        lengths = np.hypot(*tracks.displacements)[tracks.is_observed_step]
        is_odd = tracks.before("frame")[tracks.is_observed_step] % 2 == 1
        if min(is_odd.sum(), (~is_odd).sum()) < MIN_COUNT:
            return
        shorter, longer = sorted([lengths[is_odd].mean(), lengths[~is_odd].mean()])
        if longer > MAX_ALTERNATION * shorter:
            yield Trouble(
                "The molecules move only in every other frame, as where a video repeats its frames, so the "
                "states are not theirs, and D can change with the seed. Track each picture once, with "
                "--frames ::2.",
                breaks_fit=False,
            )

    def _drift(self) -> Iterator[Trouble]:
        """Products of different molecules' steps in the same frame, summed for each pair of tracks."""
        model, tracks = self._state.model, self._tracks
        rows = np.flatnonzero(tracks.is_observed_step)
        if model.has_drift or len(rows) < MIN_COUNT:
            return
        _, track = np.unique(number_tracks(tracks["next"])[tracks.earlier[rows]], return_inverse=True)
        rows, track = rows[track < MAX_DRIFT_TRACKS], track[track < MAX_DRIFT_TRACKS]
        frame, steps = tracks.before("frame")[rows], tracks.displacements[:, rows].astype(float)
        by_track = sparse.hstack([sparse.csr_matrix((each, (track, frame))) for each in steps])
        products, present = sparse.triu(by_track @ by_track.T, 1).data, np.bincount(frame)
        common = products.sum() / max((present * (present - 1)).sum() / 2, 1)
        is_sure = products.sum() > 4 * math.sqrt(np.square(products).sum())
        if is_sure and common > MAX_COMMON * np.square(steps).sum(axis=0).mean():
            yield Trouble(
                f"The molecules share a step of about {self._region.bin * math.sqrt(common):.2g} px a frame, "
                "which counts as their own motion. If the stage or the medium moves, give --drift.",
                breaks_fit=not model.motion.has_velocities,
            )
