# One molecule in one frame. Arrays of these, sorted by frame, are the sampler's whole state.

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset

cdef enum:
    NONE = -1        # no spot
    MAX_STATES = 3
    MAX_LEVELS = 8


cdef enum:           # phases of blinking
    DARK = 0
    LIT = 1
    DORMANT = 2
    PHASES = 3


cdef struct Spot:
    int32_t frame
    int32_t next     # index of the same molecule one frame on, or NONE
    float x, y       # px
    float vx, vy     # px/frame; zero in a diffusive state
    float brightness  # the coordinate in which the prior is Gaussian
    float intensity  # counts, a function of brightness
    float size       # log of its width over the point spread function's
    float stretch, shear  # elongation along the axes and along the diagonals; psf.pxd defines them
    uint8_t state    # motion state: governs the step to `next`, and survival
    uint8_t blur     # the level about which its size scatters
    uint8_t lit      # 0 while blinking
    uint8_t dormant  # 1 in a long dark spell


cdef inline Spot lit_spot(int frame, float x, float y) noexcept nogil:
    """With no link, and every other value zero."""
    cdef Spot spot
    memset(&spot, 0, sizeof(Spot))
    spot.frame, spot.next, spot.x, spot.y, spot.lit = frame, NONE, x, y, True
    return spot


cdef inline int phase_of(const Spot *spot) noexcept nogil:
    return spot.lit + 2 * spot.dormant


cdef inline void set_phase(Spot *spot, int phase) noexcept nogil:
    spot.lit, spot.dormant = phase == LIT, phase == DORMANT
