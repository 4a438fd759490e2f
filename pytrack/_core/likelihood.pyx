"""The likelihood cache: built from pixels once a visit, then updated one patch at a time."""

import math

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from pytrack._core.kernels cimport (
    MAX_RADIUS, MOMENTS, ROW_PADDING, Exposure, Image, filter_scratch_size, likelihood_gain, select_kernels,
)
from pytrack._core.psf cimport BLUR_STEP, MAX_SIZE, MIN_SIZE, PATCH_SIZES, Profile, set_profile
from pytrack._core.spots cimport lit_spot

cdef enum:
    LINE = 16  # floats in a cache line
    AHEAD = 2  # spots: so many take as long to paint as a patch takes to come from memory

cdef enum:  # the spare planes
    SIGNAL, GLARE, EXCESS, DESTRIPED, SPARE_PLANES

MAX_PATCH_RADIUS = MAX_RADIUS
SIZE_STEP, SIZE_RANGE = BLUR_STEP, (MIN_SIZE, MAX_SIZE)
# The NumPy views of psf.pxd's `Profile` and of kernels.h's `pt_exposure`.
PROFILE = np.dtype(
    [(name, "f8") for name in ("variance", "core_variance", "halo_variance")]
    + [("shares", "f8", 4), ("radii", "f8", PATCH_SIZES)]
)
EXPOSURE = np.dtype([
    (name, "f4")
    for name in ("level", "scale", "factor", "gain", "darkest", "tail", "spike", "lowest", "highest")
])


cdef Psf make_psf(profile) except *:
    cdef const Profile[:] row = np.asarray(profile, PROFILE).reshape(1)
    cdef Psf psf
    set_profile(&psf, &row[0])
    return psf


def aligned_zeros(tuple shape):
    """From the start of a cache line, so that no vector of a pass over whole rows straddles two."""
    cdef Py_ssize_t size = math.prod(shape)
    room = np.zeros(size + LINE, np.float32)
    return room[-(room.ctypes.data // room.itemsize) % LINE:][:size].reshape(shape)


cdef class Cache:
    """Room for `capacity` frames."""

    def __init__(self, int capacity, int height, int width, str instruction_set=None):
        if min(capacity, height, width) < 1:
            raise ValueError("a cache needs at least one pixel")
        # An odd number of cache lines a row keeps a patch's rows in different cache sets.
        cdef Py_ssize_t padded = ((width + ROW_PADDING + LINE - 1) // LINE | 1) * LINE
        self.planes = aligned_zeros((capacity, height, 2, padded))
        self.spare = aligned_zeros((SPARE_PLANES, height, padded))
        cdef float[:, :, :, ::1] planes = self.planes
        self.pixels.kernels = select_kernels(instruction_set)
        self.pixels.first_frame = Frame(&planes[0, 0, 0, 0], &planes[0, 0, 1, 0], 2 * padded, width, height)
        self.pixels.frame_stride = 2 * padded * height
        self.pixels.count, self.weight_planes = capacity, self.planes
        self.pixels.variance = 1

    @property
    def weighted(self):
        """A view of weight × residual, (frame, row, column)."""
        return self.planes[: self.pixels.count, :, 0, : self.pixels.first_frame.width]

    @property
    def weights(self):
        return self.weight_planes[: self.pixels.count, :, 1, : self.pixels.first_frame.width]

    @property
    def patches(self):
        """Spots painted or measured, and particles scored, so far."""
        return self.pixels.patches

    def set_frames(self, int first, int count):
        """Stand for the movie's frames from `first` on."""
        if not 0 < count <= self.planes.shape[0]:
            raise ValueError("more frames than the cache has room for")
        self.pixels.first, self.pixels.count, self.spots_gain = first, count, 0
        self.weight_planes = self.planes
        cdef Frame *frame = &self.pixels.first_frame
        frame.weights = frame.weighted + frame.stride // 2

    def start_from(self, planes):
        """Copies the residual of these planes, and borrows their weights until `set_frames`."""
        cdef const float[:, :, :, ::1] given = planes
        cdef Frame frame = self.pixels.first_frame
        cdef Py_ssize_t row
        if planes.shape != self.planes[: self.pixels.count].shape:
            raise ValueError("the planes do not fit the cache")
        with nogil:
            for row in range(given.shape[0] * given.shape[1]):
                memcpy(
                    frame.weighted + row * frame.stride, &given[0, 0, 0, 0] + row * frame.stride,
                    frame.width * sizeof(float),
                )
        self.weight_planes, self.pixels.first_frame.weights = planes, <float *>&given[0, 0, 1, 0]

    def set_psf(self, profile):
        self.pixels.psf = make_psf(profile)

    def set_typical_noise(self, float variance, float gain, float misfit):
        self.pixels.variance, self.pixels.gain, self.pixels.misfit = variance, gain, misfit

    def build_residual(
        self, int first, images, const float[:, :, ::1] patterns, tuple stripes,
        const Exposure[::1] exposures, tuple guide, tuple glare, const Spot[::1] spots,
    ):
        """Build frames from their images, while each is in the processor's cache.

        The images are float32 or uint16. There is one pattern for all frames, or one for each. `stripes` is
        None, or the offsets of each frame's rows and of its columns. The guide gives the signal for the
        weights, and the glare their further sd; each is spots and their profile. `spots` are taken out of
        the residual. All spots are sorted by frame and hold these frames only.
        """
        cdef Pixels *pixels = &self.pixels
        cdef Frame frame = pixels.first_frame
        cdef bint has_counts = images.dtype == np.uint16
        cdef const unsigned short[:, :, ::1] counts = images if has_counts else None
        cdef const float[:, :, ::1] values = None if has_counts else images
        cdef const Spot[::1] guides = guide[0], glares = glare[0]
        cdef const float[:, ::1] rows, columns
        cdef Psf guide_psf = make_psf(guide[1]), glare_psf = make_psf(glare[1])
        cdef float[:, :, ::1] spare = self.spare
        cdef float[::1] scratch = np.empty(filter_scratch_size(frame.width), np.float32)
        cdef Frame light = Frame(&spare[SIGNAL, 0, 0], NULL, spare.shape[2], frame.width, frame.height)
        cdef Frame excess = Frame(&spare[EXCESS, 0, 0], NULL, spare.shape[2], frame.width, frame.height)
        cdef Spot usual = lit_spot(0, 0, 0)
        cdef Shape shape = shape_of(&guide_psf, &usual)
        cdef Exposure exposure
        cdef Image image
        cdef float *destriped = &spare[DESTRIPED, 0, 0]
        cdef float intensity
        cdef bint has_stripes = stripes is not None
        cdef Py_ssize_t t, next_guide = 0, next_glare = 0, s = 0, count = images.shape[0]
        stripe_shapes = [(count, frame.height), (count, frame.width)]
        if not (
            pixels.first <= first and first + count <= pixels.first + pixels.count
            and images.shape[1] == patterns.shape[1] == frame.height
            and images.shape[2] == patterns.shape[2] == frame.width
            and exposures.shape[0] == count and patterns.shape[0] in (1, count)
            and (not has_stripes or [each.shape for each in stripes] == stripe_shapes)
        ):
            raise ValueError("the images do not fit the cache")
        if has_stripes:
            rows, columns = stripes
        with nogil:
            for t in range(count):
                frame, exposure = frame_at(pixels, first + t), exposures[t]
                image = Image(NULL, &counts[t, 0, 0]) if has_counts else Image(&values[t, 0, 0], NULL)
                if has_stripes:  # clipping is judged on the pixels as recorded, and only on those
                    pixels.kernels.destripe(&frame, image, &rows[t, 0], &columns[t, 0], &exposure, destriped)
                    image, exposure.lowest, exposure.highest = Image(destriped, NULL), -INFINITY, INFINITY
                next_guide = render(pixels, first + t, light, &guide_psf, guides, next_guide)
                light.weights = NULL
                if next_glare < glares.shape[0] and glares[next_glare].frame == first + t:
                    light.weights = &spare[GLARE, 0, 0]
                    next_glare = render(pixels, first + t, of_weights(light), &glare_psf, glares, next_glare)
                pixels.kernels.build_residual(
                    &frame, image, &patterns[t % patterns.shape[0], 0, 0], &exposure, &light, &shape, &excess,
                    &scratch[0],
                )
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
                if i + AHEAD < spots.shape[0] and shines(&self.pixels, &spots[i + AHEAD]):
                    prefetch(&self.pixels, &spots[i + AHEAD], spots[i + AHEAD].frame)
                if shines(&self.pixels, &spots[i]):
                    intensity = sign * spots[i].intensity
                    gain += likelihood_gain(paint(&self.pixels, &spots[i], intensity), intensity)
        return gain

    def overlaps(self, const Spot[::1] spots):
        """The match and the energy of each spot alone, with runs of one frame across the lanes."""
        sums = np.zeros((2, spots.shape[0] + MAX_PARTICLES), np.float32)
        cdef float[:, ::1] out = sums
        cdef Py_ssize_t i = 0
        with nogil:
            while i < spots.shape[0]:
                i += measure_run(&self.pixels, &spots[i], spots.shape[0] - i, &out[0, i], &out[1, i])
        return sums[:, : spots.shape[0]]

    def score(self, spots):
        """The gain in log likelihood from adding each spot alone."""
        match, energy = self.overlaps(spots).astype(float)
        return spots["intensity"] * (match - spots["intensity"] * energy / 2)

    def moments(self, const Spot[::1] spots):
        """The residual's match with each spot's image and its five derivatives, and their energies."""
        rows = np.zeros((spots.shape[0], 1 + MOMENTS, MOMENTS), np.float32)
        cdef float[:, :, ::1] row = rows
        cdef Py_ssize_t i
        with nogil:
            for i in range(spots.shape[0]):
                if shines(&self.pixels, &spots[i]):
                    measure_moments(&self.pixels, &spots[i], True, <Moments *>&row[i, 0, 0])
        return rows[:, 0], rows[:, 1:]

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
    return spot.lit and 0 <= spot.frame - pixels.first < pixels.count


cdef inline Frame of_weights(Frame frame) noexcept nogil:
    frame.weighted = frame.weights
    return frame


cdef Py_ssize_t render(
    const Pixels *pixels, int t, Frame frame, const Psf *psf, const Spot[::1] spots, Py_ssize_t first
) noexcept nogil:
    """Add the light of frame `t`'s spots, from `first` on. Returns the index after them."""
    cdef Shape shape
    while first < spots.shape[0] and spots[first].frame == t:
        if spots[first].lit:
            shape = shape_of(psf, &spots[first])
            pixels.kernels.render(&frame, &shape, spots[first].x, spots[first].y, spots[first].intensity)
        first += 1
    return first


cdef int measure_run(
    Pixels *pixels, const Spot *spots, Py_ssize_t most, float *matches, float *energies
) noexcept nogil:
    cdef float[MAX_PARTICLES] match, energy
    cdef int k, count = 0
    most = min(most, <Py_ssize_t>MAX_PARTICLES)
    while count < most and spots[count].frame == spots[0].frame and shines(pixels, &spots[count]):
        count += 1
    if count == 0:
        return 1
    measure_each(pixels, spots, count, match, energy)
    for k in range(count):
        matches[k], energies[k] = match[k], energy[k]
    return count
