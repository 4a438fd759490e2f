"""The likelihood cache: built from pixels once a visit, then updated one patch at a time."""

import numpy as np

from libc.string cimport memset

from pytrack._core.kernels cimport (
    MAX_PARTICLES, MAX_RADIUS, ROW_PADDING, Exposure, likelihood_gain, select_kernels,
)
from pytrack._core.psf cimport Profile, has_shape, make_shape, set_level
from pytrack._core.spots cimport MAX_LEVELS

MAX_PATCH_RADIUS = MAX_RADIUS
# The NumPy views of psf.pxd's `Profile` and of kernels.h's `pt_exposure`.
PROFILE = np.dtype([(name, "f8") for name in ("core_variance", "halo", "halo_variance", "radius")])
EXPOSURE = np.dtype([
    (name, "f4") for name in (
        "level", "scale", "factor", "variance", "gain", "darkest", "misfit", "skew", "spike", "lowest",
        "highest",
    )
])


cdef fill_psf(Psf *psf, const Profile[:] profiles):
    cdef int level
    if not 0 < profiles.shape[0] <= MAX_LEVELS:
        raise ValueError(f"need 1 to {MAX_LEVELS} profiles")
    for level in range(profiles.shape[0]):
        set_level(psf, level, profiles[level])


cdef class Cache:
    """Room for `capacity` frames."""

    def __init__(self, int capacity, int height, int width, str instruction_set=None):
        if min(capacity, height, width) < 1:
            raise ValueError("a cache needs at least one pixel")
        # An odd number of cache lines a row keeps a patch's rows in different cache sets.
        cdef Py_ssize_t padded = ((width + ROW_PADDING + 15) // 16 | 1) * 16
        self.planes = np.zeros((capacity, height, 2, padded), np.float32)
        cdef float[:, :, :, ::1] planes = self.planes
        self.pixels.kernels = select_kernels(instruction_set)
        self.pixels.first_frame = Frame(&planes[0, 0, 0, 0], &planes[0, 0, 1, 0], 2 * padded, width, height)
        self.pixels.frame_stride = 2 * padded * height
        self.pixels.count = capacity
        self.pixels.variance = 1

    @property
    def weighted(self):
        """A view of weight × residual, (frame, row, column)."""
        return self.planes[: self.pixels.count, :, 0, : self.pixels.first_frame.width]

    @property
    def weights(self):
        return self.planes[: self.pixels.count, :, 1, : self.pixels.first_frame.width]

    @property
    def patches(self):
        """Spots painted or measured, and particles scored, so far."""
        return self.pixels.patches

    def set_frames(self, int first, int count):
        """Stand for the movie's frames from `first` on."""
        if not 0 < count <= self.planes.shape[0]:
            raise ValueError("more frames than the cache has room for")
        self.pixels.first, self.pixels.count, self.spots_gain = first, count, 0

    def set_psf(self, const Profile[:] profiles):
        """One for each blur level."""
        fill_psf(&self.pixels.psf, profiles)

    def set_typical_noise(self, float variance, float gain, float misfit):
        self.pixels.variance, self.pixels.gain, self.pixels.misfit = variance, gain, misfit

    def build_residual(
        self, int first, const float[:, :, ::1] images, const float[:, ::1] pattern,
        const Exposure[::1] exposures, const Spot[::1] guide, const Profile[:] guide_profiles,
        const Spot[::1] spots,
    ):
        """Build frames from their images, while each is in the processor's cache.

        `guide` gives the signal for the weights, and `spots` are taken out of the residual.
        Both are sorted by frame and hold these frames only.
        """
        cdef Pixels *pixels = &self.pixels
        cdef Frame frame = pixels.first_frame
        cdef Psf guide_psf
        fill_psf(&guide_psf, guide_profiles)
        cdef float intensity
        cdef Py_ssize_t t, row, g = 0, s = 0, count = images.shape[0]
        if not (
            pixels.first <= first and first + count <= pixels.first + pixels.count
            and images.shape[1] == pattern.shape[0] == frame.height
            and images.shape[2] == pattern.shape[1] == frame.width
            and exposures.shape[0] == count
        ):
            raise ValueError("the images do not fit the cache")
        with nogil:
            for t in range(count):
                frame = frame_at(pixels, first + t)
                for row in range(frame.height):
                    memset(frame.weighted + row * frame.stride, 0, frame.width * sizeof(float))
                while g < guide.shape[0] and guide[g].frame == first + t:
                    if guide[g].lit and has_shape(&guide_psf, &guide[g]):
                        pixels.kernels.render(
                            &frame, shape_of(&guide_psf, &guide[g]), guide[g].x, guide[g].y,
                            guide[g].intensity,
                        )
                    g += 1
                pixels.kernels.build_residual(&frame, &images[t, 0, 0], &pattern[0, 0], &exposures[t])
                while s < spots.shape[0] and spots[s].frame == first + t:
                    if shines(pixels, &spots[s]):
                        intensity = spots[s].intensity
                        self.spots_gain += likelihood_gain(paint(pixels, &spots[s], intensity), intensity)
                    s += 1

    def add(self, const Spot[::1] spots, float sign=1):
        """Take the spots' light out of the residual (or, with sign -1, put it back). Returns the gain."""
        cdef Py_ssize_t i
        cdef double gain = 0
        cdef float intensity
        with nogil:
            for i in range(spots.shape[0]):
                if shines(&self.pixels, &spots[i]):
                    intensity = sign * spots[i].intensity
                    gain += likelihood_gain(paint(&self.pixels, &spots[i], intensity), intensity)
        return gain

    def score(self, const Spot[::1] spots):
        """The gain in log likelihood from adding each spot alone, runs of one frame across the lanes."""
        gains = np.zeros(spots.shape[0])
        cdef double[::1] gain = gains
        cdef Py_ssize_t first = 0
        with nogil:
            while first < spots.shape[0]:
                first += score_run(&self.pixels, &spots[first], spots.shape[0] - first, &gain[first])
        return gains

    def compare_profiles(self, const Spot[::1] spots, const Profile[:] profiles):
        """(spot, profile) gains in log likelihood at the best intensity, for spots that are in the cache."""
        cdef Shape shapes[MAX_PARTICLES]
        cdef Py_ssize_t i
        if not 0 < profiles.shape[0] <= MAX_PARTICLES:
            raise ValueError(f"need 1 to {MAX_PARTICLES} profiles")
        for i in range(profiles.shape[0]):
            shapes[i] = make_shape(profiles[i])
        gains = np.zeros((spots.shape[0], profiles.shape[0]))
        cdef double[:, ::1] gain = gains
        with nogil:
            for i in range(spots.shape[0]):
                if shines(&self.pixels, &spots[i]):
                    try_shapes(&self.pixels, &spots[i], shapes, profiles.shape[0], &gain[i, 0])
        return gains

    def totals(self):
        """Per frame: weighted pixels, and the sums of weight, weighted residual and weighted square."""
        sums = np.empty((self.pixels.count, 4))
        cdef double[:, ::1] out = sums
        cdef Frame frame
        cdef int t
        with nogil:
            for t in range(self.pixels.count):
                frame = frame_at(&self.pixels, self.pixels.first + t)
                self.pixels.kernels.totals(&frame, &out[t, 0])
        return sums


cdef inline bint shines(const Pixels *pixels, const Spot *spot) noexcept nogil:
    return spot.lit and has_shape(&pixels.psf, spot) and 0 <= spot.frame - pixels.first < pixels.count


cdef int score_run(Pixels *pixels, const Spot *spots, Py_ssize_t most, double *gains) noexcept nogil:
    cdef const Shape *shapes[MAX_PARTICLES]
    cdef float[MAX_PARTICLES] x, y, match, energy
    cdef int k, count = 0
    most = min(most, <Py_ssize_t>MAX_PARTICLES)
    while count < most and spots[count].frame == spots[0].frame and shines(pixels, &spots[count]):
        x[count], y[count] = spots[count].x, spots[count].y
        shapes[count] = shape_of(&pixels.psf, &spots[count])
        count += 1
    if count == 0:
        return 1
    cdef Frame frame = frame_at(pixels, spots[0].frame)
    pixels.kernels.score(&frame, count, shapes, x, y, match, energy)
    pixels.patches += count
    for k in range(count):
        gains[k] = likelihood_gain(Overlap(match[k], energy[k]), spots[k].intensity)
    return count


cdef void try_shapes(Pixels *pixels, const Spot *spot, Shape *table, int count, double *gains) noexcept nogil:
    cdef const Shape *shapes[MAX_PARTICLES]
    cdef float[MAX_PARTICLES] x, y, match, energy
    cdef Frame frame = frame_at(pixels, spot.frame)
    cdef int k
    for k in range(count):
        x[k], y[k], shapes[k] = spot.x, spot.y, &table[k]
    paint(pixels, spot, -spot.intensity)
    pixels.kernels.score(&frame, count, shapes, x, y, match, energy)
    paint(pixels, spot, spot.intensity)
    for k in range(count):
        if match[k] > 0 and energy[k] > 0:
            gains[k] = 0.5 * match[k] * match[k] / energy[k]
