"""What the pixels tell before any spot is found: bad pixels, the noise, and the size of spots."""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pytrack._core.filters import gaussian_filter
from pytrack.model.imaging.psf import PIXEL_VARIANCE
from pytrack.model.quantiles import median, quantile
from pytrack.sampling.workers import Workers

Images = NDArray[np.float32]

MAD_TO_SD = 1.4826
SAMPLE_PIXELS = 200_000  # enough for a median
SCAN_PIXELS = 600_000
FILTERED_PIXELS = 60_000  # at a time, which stay in the processor's cache
SCAN_WIDTHS = 0.62 * 1.3 ** np.arange(14)  # px
USUAL_SIGMA = 1.3  # px: for a movie in which no spot stands out
LASTING_OUTLIER = 6  # sd of a pixel's mean over time
MIN_SPIKE = 8.0  # sd
NARROWNESS = 0.08  # neighbours' mean share of an outlier's excess; the sharpest real spots give them 0.18


def sample(values: NDArray[np.float32], most: int = SAMPLE_PIXELS) -> NDArray[np.float32]:
    """Finite values, evenly spread."""
    picked = values.ravel()[:: max(values.size // most, 1) | 1]
    return picked[np.isfinite(picked)]


def robust_sd(values: NDArray[np.float32]) -> float:
    return MAD_TO_SD * median(np.abs(values - median(values))) if len(values) else 0.0


def noise_variance(images: Images, usable: NDArray[np.bool_]) -> tuple[float, float]:
    """A typical pixel's variance, from differences of frames, and the least that any fit may claim."""
    step = max(len(images) * int(usable.sum()) // (4 * SAMPLE_PIXELS), 1)
    earlier, later = (_usable_pixels(each, usable) for each in (images[:-1:step], images[1::step]))
    values = sample(earlier)
    span = quantile(values, 0.999) - quantile(values, 0.001) if len(values) else 0.0  # spikes aside
    span = span or float(np.ptp(sample(images, images.size)))
    differences = sample(later - earlier)
    variance = robust_sd(differences) ** 2 / 2
    least = max(0.01 * variance, (3e-4 * span) ** 2)
    if variance < (3e-4 * span) ** 2:  # no noise, or coarse grey levels: the model's own error sets the scale
        least = (0.01 * span) ** 2
        variance = float(np.mean(differences**2)) / 2 if len(differences) else 0
    return max(variance, least), least


def _usable_pixels(images: Images, usable: NDArray[np.bool_]) -> Images:
    """(frame, pixel). A mask as an index would lay them out by pixel, which is slow to read by frame."""
    pixels = images.reshape(len(images), -1)
    return pixels if usable.all() else pixels.compress(usable.ravel(), axis=1)


def saturation(images: Images) -> float:
    """The top value if pixels pile up there, as they do where a camera clips; else infinity."""
    top = np.fmax.reduce(images, axis=None)
    clipped = np.count_nonzero(images == top)
    if clipped < 5:
        return math.inf
    middle = np.median(sample(images))
    just_below = np.count_nonzero(images > top - 0.1 * (top - middle)) - clipped
    return float(top) if 0 < just_below < 5 * clipped and clipped < images.size / 10 else math.inf


def has_zero_fill(images: Images, variance: float) -> bool:
    """Whether zeros stand apart from all other values, as where frames were shifted to undo a drift."""
    zeros = np.count_nonzero(images == 0)
    if not 0 < zeros < images.size / 2:
        return False
    near = np.count_nonzero(np.abs(images) < 4 * math.sqrt(variance)) - zeros
    return bool(near < zeros / 10) and bool((images >= 0).all() or (images <= 0).all())


def spike_height(images: Images, variance: float) -> float:
    """In sd: a lone pixel this high is a cosmic ray. Where photons are few, each is far above the noise."""
    picked = images[:: images.size // SCAN_PIXELS + 1]
    heights = picked[:, :, 1:-1] - np.fmax(picked[:, :, 2:], picked[:, :, :-2])
    common = quantile(kept, 0.999) if len(kept := sample(heights)) else 0.0
    return max(MIN_SPIKE, 3 * common / math.sqrt(variance))


def bad_pixels(images: Images) -> NDArray[np.bool_]:
    """Hot and dead pixels: lasting outliers narrower than any spot. Also noisy ones, and constant padding."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # pixels that are NaN throughout
        average = np.mean if np.isfinite(images).all() else np.nanmean
        mean = average(images, axis=0)
        variance = average(np.square(np.diff(images, axis=0)), axis=0) / 2
    is_lost = ~np.isfinite(mean + variance)
    if is_lost.all():
        return np.zeros_like(is_lost)
    mean, variance = (np.where(is_lost, median(each[~is_lost]), each) for each in (mean, variance))

    sides = _neighbours(mean, [(0, 1), (0, -1), (1, 0), (-1, 0)])
    excess = mean - sides.mean(axis=0)
    noise = np.maximum(
        np.sqrt(ndimage.uniform_filter(variance, 7).clip(0) / len(images)), robust_sd(excess.ravel())
    )
    suspects = np.nonzero(np.abs(excess) > LASTING_OUTLIER * noise)
    ring = [
        (down, across) for down in range(-2, 3) for across in range(-2, 3) if 2 in (abs(down), abs(across))
    ]
    around = np.median(_neighbours(mean, ring, suspects), axis=0)
    beside = sides[:, suspects[0], suspects[1]].mean(axis=0)
    is_bad = np.zeros_like(is_lost)
    height = np.abs(mean[suspects] - around)
    stands_alone = np.abs(mean[suspects] - beside) > LASTING_OUTLIER * noise[suspects]  # not just next to one
    spill = np.abs(sides[:, suspects[0], suspects[1]] - around).mean(axis=0)
    is_bad[suspects] = stands_alone & (spill < NARROWNESS * height + 2 * noise[suspects])

    if len(images) >= 20:
        is_bad |= (
            variance
            > 6 * _neighbours(variance, [(0, 1), (0, -1), (1, 0), (-1, 0)]).max(axis=0) + variance.mean()
        )
    is_padding = ndimage.binary_opening((variance == 0) & ~is_lost, np.ones((3, 3)))
    if len(images) >= 4 and np.median(variance[~is_padding] if not is_padding.all() else 0) > 0:
        is_bad |= is_padding & _is_mostly_noise(variance, is_padding)
    return is_bad


def _is_mostly_noise(variance: Images, is_constant: NDArray[np.bool_]) -> bool:
    """Whether the pixels that change do so about equally, unlike those of a noiseless movie."""
    low, high = np.percentile(variance[~is_constant], [25, 75])
    return bool(high < 10 * low)


def _neighbours(
    image: Images, offsets: list[tuple[int, int]], where: tuple[NDArray[np.intp], ...] | None = None
) -> Images:
    padded = np.pad(image, 2, mode="reflect")
    height, width = image.shape
    shifted = (
        padded[2 + down : 2 + down + height, 2 + across : 2 + across + width] for down, across in offsets
    )
    return np.stack([each if where is None else each[where] for each in shifted])


def spot_sigma(workers: Workers, images: Images, usable: NDArray[np.bool_]) -> float:
    """From what comes and goes, which is surely no background, or else from what stays."""
    frames = np.linspace(0, len(images) - 1, min(max(SCAN_PIXELS // usable.size, 1), len(images))).astype(int)
    others = images[(frames + len(images) // 2) % len(images)]
    with np.errstate(invalid="ignore"):
        changes = images[frames] - others
    return (
        _blob_sigma(workers, changes, usable) or _blob_sigma(workers, images[frames], usable) or USUAL_SIGMA
    )


def _blob_sigma(workers: Workers, picked: Images, usable: NDArray[np.bool_]) -> float | None:
    """The median scale of the round peaks that stand out in a difference-of-Gaussians scale space."""
    is_good = usable & np.isfinite(picked)
    if not is_good.any():
        return None
    smooth = np.where(is_good, picked - median(sample(picked[is_good])), np.float32(0))
    if not is_good.all():
        share = ndimage.uniform_filter(is_good.astype(np.float32), (1, 5, 5))
        smooth = np.where(
            is_good, smooth, ndimage.uniform_filter(smooth, (1, 5, 5)) / np.maximum(share, 0.02)
        )
    layers = np.empty((len(SCAN_WIDTHS), *smooth.shape), np.float32)
    length = FILTERED_PIXELS // usable.size + 1
    runs = [slice(start, start + length) for start in range(0, len(smooth), length)]
    workers.map(lambda run: _fill_layers(smooth[run], layers[:, run]), runs)
    bands = layers[1:]
    scales = np.sqrt(SCAN_WIDTHS[1:] * SCAN_WIDTHS[:-1])
    noise = np.array([max(robust_sd(sample(band, 10_000)), 1e-3 * band.max(), 1e-30) for band in bands])

    best = bands.max(axis=0)
    centre = best[:, 1:-1, 1:-1]
    is_peak = (centre > 4.5 * noise.min()) & is_good[:, 1:-1, 1:-1]
    for side in (best[:, :-2, 1:-1], best[:, 2:, 1:-1], best[:, 1:-1, :-2], best[:, 1:-1, 2:]):
        is_peak &= centre > side
    frame, row, column = np.unravel_index(np.flatnonzero(is_peak), is_peak.shape)
    peaks = np.stack([frame, row + 1, column + 1])
    band = bands[:, frame, row + 1, column + 1].argmax(axis=0)
    threshold = np.where(scales < 1.2, 7, 4.5) * noise  # an EMCCD's noise has narrow spikes
    stands_out = (best[tuple(peaks)] > threshold[band]) & (band > 0) & (band < len(bands) - 1)
    stands_out[stands_out] = _is_round(bands, band[stands_out], *peaks[:, stands_out])
    if np.count_nonzero(stands_out) < 4:
        return None
    return math.sqrt(np.percentile(scales[band[stands_out]], 40) ** 2 - PIXEL_VARIANCE)


def _fill_layers(smooth: Images, layers: Images) -> None:
    reached = 0.0
    for layer, width in zip(layers, SCAN_WIDTHS, strict=True):
        smoother = gaussian_filter(smooth, math.sqrt(width**2 - reached**2), truncate=3)
        np.subtract(smooth, smoother, out=layer)
        smooth, reached = smoother, width


def _is_round(bands: Images, band: NDArray[np.intp], *place: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Whether each peak falls off in every direction, as one on a fibre or an edge does not."""
    frame, row, column = place
    reach, falls = 1.5 * SCAN_WIDTHS[band + 1], []
    for turn in np.arange(8) * np.pi / 4:
        rows = np.rint(row + reach * math.sin(turn)).astype(int).clip(0, bands.shape[2] - 1)
        columns = np.rint(column + reach * math.cos(turn)).astype(int).clip(0, bands.shape[3] - 1)
        falls.append(bands[band, frame, rows, columns] < 0.75 * bands[band, frame, row, column])
    return np.all(falls, axis=0)
