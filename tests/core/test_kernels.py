"""Every kernel of every instruction set against NumPy in double precision, called through csrc/kernels.h."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cffi import FFI
from scipy import ndimage, special

from pytrack._core import kernels as built

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="a Windows extension exports no C functions")

CSRC = Path(__file__).parents[2] / "csrc"
SIXTEEN_LANES = "sixteen generic lanes"  # AVX-512's width, on whatever vectors this processor has
FRAME_SHAPES = [(1, 1), (5, 3), (13, 17), (20, 32), (37, 47)]
PLAIN, HALOED, RINGED = (
    (1, 0, 0, 0),
    (0.8, 0, 0.2, 0),
    (1.5, -0.3, -0.5, 0.2),
)  # heights of the four Gaussians
SPOT_SHAPES = [  # σ, heights, the patch's radius, and any stretch and shear
    (0.8, PLAIN, 0),
    (0.6, PLAIN, 2),
    (1.3, HALOED, 4),
    (2.0, PLAIN, 6),
    (2.5, PLAIN, 8),
    (3.0, RINGED, 9),
    (12.0, HALOED, 40),
    (1.2, PLAIN, 5, 0.4, 0),
    (1.3, HALOED, 8, 0.1, -0.35),
    (0.7, RINGED, 9, -2.0, 0.09),
    (1.6, RINGED, 9, -0.5, 1.1),
]
HALO_RATIO = 2.3

ffi = FFI()
declarations = re.sub(r"(?ms)^static inline.*?^}|^#.*?$", "", (CSRC / "kernels.h").read_text())
ffi.cdef(declarations + "extern pt_kernels wide_kernels;")
core = None if sys.platform == "win32" else ffi.dlopen(built.__file__)

each_frame = pytest.mark.parametrize("frame_shape", FRAME_SHAPES, ids=str)


@pytest.fixture(scope="module", params=[*built.instruction_sets(), SIXTEEN_LANES])
def kernels(request, tmp_path_factory):
    if request.param != SIXTEEN_LANES:
        yield core.pt_supported_kernels(built.instruction_sets().index(request.param))
        return
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    library = tmp_path_factory.mktemp("kernels") / "wide.so"
    options = ["-O1", "-w", "-shared", "-fPIC", "-DLANES=16", "-DTABLE=wide_kernels", '-DNAME="wide"']
    subprocess.run(["cc", *options, "-x", "c", CSRC / "kernels_body.h", "-o", library, "-lm"], check=True)
    loaded = ffi.dlopen(str(library))
    yield loaded.wide_kernels


def floats(array):
    return ffi.from_buffer("float[]", array)


def lanes(values):
    """Unused lanes hold NaN, which must reach no result."""
    padded = np.full(core.PT_MAX_PARTICLES, np.nan, np.float32)
    padded[: len(values)] = values
    return padded


class Frame:
    """A random residual with uneven weights, a tenth of them zero."""

    def __init__(self, shape, rng):
        height, width = self.shape = shape
        self.planes = np.zeros((2, height, width + core.PT_ROW_PADDING), np.float32)
        self.weighted, self.weights = self.planes[:, :, :width]
        self.weights[:] = rng.uniform(0.5, 2, shape) * (rng.random(shape) > 0.1)
        self.weighted[:] = np.sqrt(self.weights) * rng.normal(size=shape)
        self.c = ffi.new("pt_frame *", [*map(floats, self.planes), self.planes.shape[2], width, height])

    @property
    def has_clean_padding(self):
        return not self.planes[:, :, self.shape[1] :].any()

    def overlap(self, unit):
        return (self.weighted * unit).sum(), (self.weights * unit**2).sum()


class Shape:
    def __init__(self, sigma, heights, radius, stretch=0, shear=0):
        self.rate, halo_rate, mean = (
            0.5 / sigma**2,
            0.5 / (HALO_RATIO * sigma) ** 2,
            np.hypot(1, np.hypot(stretch, shear)),
        )
        self.parts = list(zip((self.rate, 2 * self.rate, halo_rate, 2 * halo_rate), heights, strict=True))
        self.radius, self.form = radius, (mean - stretch, -shear, mean + stretch)
        # Scaled to a peak near one, so that one tolerance suits every width.
        self.values = [self.rate, halo_rate, heights[:2], heights[2:], *self.form, self.rate, radius]
        self.c = ffi.new("pt_shape *", self.values)

    def offsets(self, frame_shape, x, y, dx=0.0, dy=0.0):
        """The window of (x, y), and in it the offsets and their quadratic form, nudged by (dx, dy)."""
        (rows, columns), (xx, xy, yy) = np.indices(frame_shape), self.form
        window = (abs(columns - np.rint(x)) <= self.radius) & (abs(rows - np.rint(y)) <= self.radius)
        across, down = (np.where(window, each, 0) for each in (columns - float(x) - dx, rows - float(y) - dy))
        return window, across, down, xx * across**2 + 2 * xy * across * down + yy * down**2

    def unit(self, *place):
        window, _, _, squares = self.offsets(*place)
        return window * sum(height * np.exp(-rate * squares) for rate, height in self.parts)

    def moments(self, *place):
        """(moment, pixel)."""
        window, x, y, squares = self.offsets(*place)
        fall = window * sum(rate * height * np.exp(-rate * squares) for rate, height in self.parts)
        return np.reshape(
            [self.unit(*place), *(fall * each for each in (x, y, x * x, x * y, y * y))], (6, -1)
        )


def places(frame_shape, rng):
    """Inside, on the corners, between two pixels, outside, and nowhere."""
    height, width = frame_shape
    scattered = rng.uniform(-3, (width + 2, height + 2), (6, 2))
    odd = [(0, 0), (width - 1, height - 1), (0.5, 1.5), (-60, 0), (1e9, 0), (np.nan, 0), (0, -np.inf)]
    return np.vstack([scattered, odd]).astype(np.float32)


def close(expected):
    return pytest.approx(expected, rel=1e-4, abs=2e-4)


@each_frame
def test_measure_paint_and_render(kernels, frame_shape):
    rng = np.random.default_rng(0)
    for shape in (Shape(*each) for each in SPOT_SHAPES):
        for x, y in places(frame_shape, rng):
            frame, unit = Frame(frame_shape, rng), shape.unit(frame_shape, x, y)
            overlap, before = frame.overlap(unit), frame.weighted.copy()
            for found in kernels.measure(frame.c, shape.c, x, y), kernels.paint(frame.c, shape.c, x, y, 3):
                assert (found.match, found.energy) == close(overlap)
            np.testing.assert_allclose(frame.weighted, before - 3 * frame.weights * unit, atol=1e-4)
            kernels.render(frame.c, shape.c, x, y, 2)
            np.testing.assert_allclose(frame.weighted, before + (2 - 3 * frame.weights) * unit, atol=1e-4)
            assert np.array_equal(frame.weighted[unit == 0], before[unit == 0])
            assert frame.has_clean_padding


@each_frame
def test_slopes_are_the_sums_over_numerical_derivatives(kernels, frame_shape):
    rng = np.random.default_rng(1)
    frame = Frame(frame_shape, rng)
    for shape in (Shape(*each) for each in SPOT_SHAPES):
        for x, y in places(frame_shape, rng):
            found, unit = kernels.slopes(frame.c, shape.c, x, y), shape.unit(frame_shape, x, y)
            assert (found.overlap.match, found.overlap.energy) == close(frame.overlap(unit))
            for axis, nudge in enumerate(1e-5 * np.eye(2)):
                slope = (
                    shape.unit(frame_shape, x, y, *nudge) - shape.unit(frame_shape, x, y, *-nudge)
                ) / 2e-5
                assert (found.match[axis], found.energy[axis]) == close(frame.overlap(slope))
                assert found.cross[axis] == close((frame.weights * unit * slope).sum())


@each_frame
def test_widening_is_the_sums_over_the_derivative_by_log_width(kernels, frame_shape):
    rng = np.random.default_rng(1)
    frame = Frame(frame_shape, rng)
    for shape in (Shape(*each) for each in SPOT_SHAPES):
        for x, y in places(frame_shape, rng):
            found, unit = kernels.widening(frame.c, shape.c, x, y), shape.unit(frame_shape, x, y)
            window, _, _, squares = shape.offsets(frame_shape, x, y)
            wider, narrower = (
                window * sum(height * thin * np.exp(-rate * thin * squares) for rate, height in shape.parts)
                for thin in np.exp([-2e-5, 2e-5])
            )
            slope = (wider - narrower) / 2e-5
            assert (found.overlap.match, found.overlap.energy) == close(frame.overlap(unit))
            assert (found.match[0], found.energy[0]) == close(frame.overlap(slope))
            assert found.cross[0] == close((frame.weights * unit * slope).sum())


@each_frame
@pytest.mark.parametrize("spread", [0.7, 30], ids=["huddled", "scattered"])
def test_score_gives_each_particle_its_own_overlap(kernels, frame_shape, spread):
    rng = np.random.default_rng(2)
    frame, table = Frame(frame_shape, rng), [Shape(*each) for each in SPOT_SHAPES]
    for count in range(1, core.PT_MAX_PARTICLES + 1):
        for shape in table[count % 3 :: 3]:
            x, y = rng.normal(places(frame_shape, rng)[count % 9], spread, (count, 2)).astype(np.float32).T
            match, energy = lanes([]), lanes([])
            kernels.score(frame.c, count, shape.c, *map(floats, (lanes(x), lanes(y), match, energy)))
            expected = [frame.overlap(shape.unit(frame_shape, *xy)) for xy in zip(x, y, strict=True)]
            assert np.c_[match, energy][:count] == close(np.array(expected))


@each_frame
@pytest.mark.parametrize("order", [1, 2])
def test_moments_of_one_spot_and_between_two(kernels, frame_shape, order):
    rng, sums, count = np.random.default_rng(9), ffi.new("pt_moments *"), 3 * order
    frame, table = Frame(frame_shape, rng), [Shape(*each) for each in SPOT_SHAPES]
    weighted, weights = frame.weighted.ravel(), frame.weights.ravel()
    for shape, other in zip(table, table[1:] + table[:1], strict=True):
        for x, y in places(frame_shape, rng):
            own, others = shape.moments(frame_shape, x, y), other.moments(frame_shape, x + 1.25, y - 0.75)
            own, others = own[:count], others[:count]
            kernels.moments(frame.c, shape.c, x, y, order, sums)
            assert list(sums.match)[:count] == pytest.approx(own @ weighted, rel=1e-3, abs=1e-3)
            assert np.array([*map(list, sums.energy)])[:count, :count] == pytest.approx(
                own * weights @ own.T, rel=1e-3, abs=1e-3
            )
            kernels.shared_moments(
                frame.c, [shape.values, other.values], [x, x + 1.25], [y, y - 0.75], order, sums.energy
            )
            assert np.array([*map(list, sums.energy)])[:count, :count] == pytest.approx(
                own * weights @ others.T, rel=1e-3, abs=1e-3
            )


@pytest.mark.parametrize("stray", [np.nan, np.inf, -1e9, 1e9, 3e6])
@pytest.mark.parametrize("lane", [0, 1, 7, 15])
def test_a_particle_that_is_nowhere_scores_nothing_and_harms_no_other(kernels, stray, lane):
    rng, count = np.random.default_rng(3), core.PT_MAX_PARTICLES
    frame, shape = Frame((13, 17), rng), Shape(1.3, HALOED, 4)
    x, y = rng.normal(6, 0.5, (2, count)).astype(np.float32)
    x[lane] = stray
    match, energy = lanes([]), lanes([])
    kernels.score(frame.c, count, shape.c, *map(floats, (x, y, match, energy)))
    expected = [frame.overlap(shape.unit(frame.shape, *xy)) for xy in zip(x, y, strict=True)]
    assert np.c_[match, energy] == close(np.array(expected))


def particles(count, rng):
    columns = {
        "x": rng.normal(size=count),
        "y": rng.normal(size=count),
        "aim": rng.normal(size=count),
        "log_weight": rng.normal(-300, 2, count),
    }
    return columns, ffi.new("pt_particles *", {name: lanes(each).tolist() for name, each in columns.items()})


def transition(earlier, later):
    """(earlier, later) log densities, and the same law for the kernels."""
    dx, dy = later["x"] - earlier["aim"][:, None] - 0.3, later["y"] - earlier["y"][:, None] + 0.2
    law = {"rate_x": 0.7, "rate_y": 1.9, "shift_x": 0.3, "shift_y": -0.2}
    densities = -0.7 * dx**2 - 1.9 * dy**2
    return densities, ffi.new("pt_transition *", law)


def test_advance_sums_over_all_ancestors(kernels):
    rng = np.random.default_rng(4)
    for count in range(1, core.PT_MAX_PARTICLES + 1):
        (earlier, earlier_c), (later, later_c) = particles(count, rng), particles(count, rng)
        densities, law = transition(earlier, later)
        kernels.advance(count, earlier_c, law, later_c)
        expected = later["log_weight"] + special.logsumexp(earlier["log_weight"][:, None] + densities, axis=0)
        assert list(later_c.log_weight)[:count] == pytest.approx(expected - expected.max(), abs=3e-4)


@pytest.mark.parametrize("is_last", [True, False])
def test_draw_inverts_the_cumulative_weights(kernels, is_last):
    rng = np.random.default_rng(5)
    for count in range(1, core.PT_MAX_PARTICLES + 1):
        (earlier, earlier_c), (later, later_c) = particles(count, rng), particles(count, rng)
        densities, law = transition(earlier, later)
        chosen = int(rng.integers(count))
        shares = special.softmax(earlier["log_weight"] + (0 if is_last else densities[:, chosen]))
        given = (ffi.NULL, ffi.NULL) if is_last else (law, later_c)
        for k in np.flatnonzero(shares > 1e-3):
            for uniform in shares[:k].sum() + 3e-4, shares[: k + 1].sum() - 3e-4:
                assert kernels.draw(count, earlier_c, *given, chosen, uniform) == k


def test_exponentiate(kernels):
    for count in range(1, core.PT_MAX_PARTICLES + 1):
        exponents = np.random.default_rng(count).uniform(-60, 87, count).astype(np.float32)
        values = lanes(exponents)
        kernels.exponentiate(count, floats(values))
        assert values[:count] == pytest.approx(np.exp(exponents.astype(float)), rel=1e-5, abs=0)


def matched(image, shape):
    """The filtered image, and the filter's taps along one axis."""
    reach = min(shape.radius, int(1.63 / np.sqrt(shape.rate) + 0.5))
    taps, filtered = np.exp(-shape.rate * np.arange(-reach, reach + 1) ** 2), image.astype(float)
    for axis in range(2):
        filtered = ndimage.correlate1d(filtered, taps, axis, mode="constant")
    return filtered, taps


def scratch_for(width):
    return np.full(4 * (width + 2 * core.PT_MAX_RADIUS + 2 * core.PT_ROW_PADDING), np.nan, np.float32)


def reference_peaks(frame, shape, box, threshold):
    left, top, right, bottom = box
    filtered, taps = matched(frame.weighted, shape)
    filtered = filtered[top:bottom, left:right]
    weights = np.maximum(*(frame.planes[1, top:bottom, left + k : right + k] for k in range(2)))
    scores = filtered / np.sqrt(np.where(weights > 0, weights, np.inf)) / np.square(taps).sum()
    around = ndimage.maximum_filter(filtered, footprint=[[1, 1, 1], [1, 0, 1], [1, 1, 1]], mode="constant")
    rows, columns = np.nonzero((scores > threshold) & (filtered > around))
    return np.c_[columns + left, rows + top, scores[rows, columns]]


@each_frame
def test_find_peaks_gives_the_matched_filters_local_maxima(kernels, frame_shape):
    rng, (height, width), total = np.random.default_rng(6), frame_shape, 0
    scratch = scratch_for(width)
    peaks = ffi.new("pt_peak[]", height * width)
    for shape in (Shape(*each) for each in SPOT_SHAPES * 3):
        frame = Frame(frame_shape, rng)
        frame.weighted[height // 2, width // 2] += 5
        for box in (0, 0, width, height), (width // 4, height // 3, width - width // 5, height - height // 4):
            expected = reference_peaks(frame, shape, box, 0.5)
            for room in (len(peaks), 1):
                count = kernels.find_peaks(frame.c, shape.c, box, 0.5, floats(scratch), peaks, room)
                found = np.reshape([(peak.x, peak.y, peak.score) for peak in peaks[0:count]], (-1, 3))
                assert found == close(expected[:room])
            total += len(expected)
    assert total


def spikes(pixels, background, variance, threshold):
    """High pixels with fewer than two neighbours that are lit, or unknown."""
    height = pixels - background
    padded = np.pad(pixels, 1, constant_values=-np.inf)
    neighbours = np.stack([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]])
    return (height > threshold * np.sqrt(variance)) & (
        (~(neighbours < background + 0.15 * height)).sum(axis=0) < 2
    )


@each_frame
@pytest.mark.parametrize(
    ("tail", "has_glare", "spike"), [(0, False, np.inf), (0, False, 6), (0, True, 6), (0.2, True, 6)]
)
@pytest.mark.parametrize("has_counts", [False, True])
def test_a_residual_weighs_usable_pixels_and_zeroes_the_rest(
    kernels, frame_shape, tail, has_glare, spike, has_counts
):
    rng = np.random.default_rng(7)
    frame, spare, shape = Frame(frame_shape, rng), Frame(frame_shape, rng), Shape(1.3, PLAIN, 4)
    signal, pixels, pattern, glare = (
        rng.uniform(0, top, frame_shape).astype(np.float32) for top in (10, 50, 20, 3)
    )
    for value in (np.nan, np.inf, -np.inf, 90, 80, 70, 60):
        pixels[rng.random(frame_shape) < 0.03] = value
    pattern[rng.random(frame_shape) < 0.05] = np.nan
    light = Frame(frame_shape, rng)
    light.weighted[:], light.weights[:] = signal, has_glare * glare
    if not has_glare:
        light.c.weights = ffi.NULL
    noise = {"factor": 3, "gain": 0.15, "darkest": 25, "tail": tail}
    limits = {"spike": spike, "lowest": 5, "highest": 90}
    exposure = ffi.new("pt_exposure *", {"level": 10, "scale": 0.9, **noise, **limits})
    scratch = scratch_for(frame_shape[1])
    counts = np.nan_to_num(pixels, posinf=100, neginf=0).astype(np.uint16)
    image = {"values": floats(pixels), "counts": ffi.NULL}
    if has_counts:
        pixels = counts.astype(np.float32)
        image = {"values": ffi.NULL, "counts": ffi.from_buffer("unsigned short[]", counts)}
    kernels.build_residual(
        frame.c, image, floats(pattern), exposure, light.c, shape.c, spare.c, floats(scratch)
    )
    assert not light.planes.any()
    background = 10 + 0.9 * pattern
    is_usable = (pixels > 5) & (pixels < 90) & np.isfinite(pattern)
    excess, taps = matched(np.where(is_usable, pixels - background - signal, 0), shape)
    shot = 0.15 * np.maximum(background + signal - 25, 0) + tail * np.maximum(excess, 0) / taps.sum() ** 2
    variance = 3 * (1 + shot) + has_glare * glare**2
    is_usable &= ~spikes(pixels, background, variance, spike)
    height = np.where(is_usable, pixels - background, 0)
    np.testing.assert_allclose(frame.weights, np.where(is_usable, 1 / variance, 0), rtol=1e-5)
    np.testing.assert_allclose(frame.weighted, np.where(is_usable, height / variance, 0), atol=1e-4)
    assert frame.has_clean_padding


@each_frame
def test_totals(kernels, frame_shape):
    frame, sums = Frame(frame_shape, np.random.default_rng(8)), ffi.new("double[4]")
    kernels.totals(frame.c, sums)
    weighted, weights = (each[frame.weights > 0].astype(float) for each in (frame.weighted, frame.weights))
    assert list(sums) == close([len(weights), weights.sum(), weighted.sum(), (weighted**2 / weights).sum()])
