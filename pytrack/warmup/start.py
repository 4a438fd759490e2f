"""The first stage: a crude model from the pixels alone, with no spots."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pytrack.errors import InputError
from pytrack.model.conjugate import FloatArray
from pytrack.model.fixed import check_bounds
from pytrack.model.quantiles import median
from pytrack.model.state import ChainState
from pytrack.model.tracks import make_spots
from pytrack.warmup import image_statistics
from pytrack.warmup.fit_background import first_patterns
from pytrack.warmup.stage import Context, WarmUpState

LEVEL_PIXELS = 2000  # enough for a frame's median


def read_pixels(context: Context, state: WarmUpState) -> WarmUpState:
    """Fills in the model's outline: a flat background, even noise and the spots' rough width.

    It reads all frames at once, so a long movie gives it a pilot.
    """
    source, model = context.source, state.chain.model
    images, inside = source.read(0, source.shape[0]), model.field.inside
    _check_varies(images[:, inside] if not inside.all() else images)
    context.report(0)  # a movie that is refused gets no progress bar

    def usable_pixels() -> NDArray[np.bool_]:
        usable = inside & ~image_statistics.bad_pixels(images) if model.sensor.has_defects else inside
        return usable if usable.any() else inside

    usable = usable_pixels()
    variance, min_variance = image_statistics.noise_variance(images, usable)
    lowest, highest = source.pixel_range
    pixel_range = lowest, min(highest, image_statistics.saturation(images))
    if image_statistics.has_zero_fill(images, variance):
        pixel_range = (lowest, 0.0) if source.is_inverted else (0.0, pixel_range[1])
        images = np.where(images == 0, np.float32(np.nan), images)
        usable = usable_pixels()
    psf_sigma = state.fixed.get("psf_sigma") or image_statistics.spot_sigma(context.workers, images, usable)
    sensor = replace(model.sensor, usable=usable, pixel_range=pixel_range)
    if sensor.has_defects:
        sensor = replace(sensor, spike=image_statistics.spike_height(images, variance))
    levels, length = _frame_levels(images, usable), source.block_frames
    background = replace(model.background, scales=np.ones(len(images)), block_frames=length)
    if background.may_have_pattern and "background" not in state.fixed:
        blocks = (np.s_[start : start + length] for start in range(0, len(images), length))
        patterns = context.workers.map(
            lambda block: first_patterns(images[block], levels[block], usable, psf_sigma), blocks
        )
        background = replace(background, patterns=tuple(patterns))
    model = replace(
        model,
        frames=len(images),
        background=background,
        noise=replace(model.noise, min_variance=min_variance, typical_variance=variance),
        sensor=sensor,
        brightness=replace(model.brightness, noise=math.sqrt(4 * math.pi * variance) * psf_sigma),
    )
    per_frame = {
        "background": levels,
        "noise_variance": np.full(len(images), variance),
    }
    chain = ChainState(model, model.initial() | per_frame | {"psf_sigma": psf_sigma}, make_spots())
    check_bounds(chain, state.fixed)
    return replace(state, chain=chain, first_sigma=psf_sigma)


def _check_varies(values: NDArray[np.float32]) -> None:
    values = values[np.isfinite(values)] if not np.isfinite(values).all() else values
    if not values.size:
        raise InputError("The movie has no finite pixel to track in. Check the movie and the mask.")
    if values.min() == values.max():
        raise InputError(
            f"The movie is constant: every pixel is {abs(values.flat[0]):g}. There is nothing to track."
        )


def _frame_levels(images: NDArray[np.float32], usable: NDArray[np.bool_]) -> FloatArray:
    rows, columns = (each[:: len(each) // LEVEL_PIXELS + 1] for each in np.nonzero(usable))
    return np.array(
        [median(kept) if len(kept := row[np.isfinite(row)]) else 0 for row in images[:, rows, columns]],
        float,
    )
