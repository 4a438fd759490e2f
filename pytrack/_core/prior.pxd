# The prior over tracks at fixed parameters. Its density is a product of one `log_birth` per track,
# one `log_link` per link, one `log_death` per track and one `log_shape` per spot, and any cost of crowding.

from libc.math cimport expf, logf
from libc.stdint cimport uint8_t

from pytrack._core.motion cimport Motion, draw_step, log_birth_motion, log_motion
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.random cimport Random, categorical, log_add, normal, uniform
from pytrack._core.shape_prior cimport ShapePrior, new_shape
from pytrack._core.spots cimport MAX_LEVELS, MAX_STATES, PHASES, Spot, phase_of, set_phase

cdef enum:
    IMPOSSIBLE = -20000  # the log of zero, finite so that it cancels when a link is made
    EDGE_DEPTH = 3       # px

cdef enum Zone:
    INTERIOR             # at least EDGE_DEPTH from any pixel outside the field
    NEAR_EDGE
    RIM                  # just outside the field, where molecules walk in
    BEYOND


cdef struct Markov:
    int count
    float start[MAX_LEVELS]
    float step[MAX_LEVELS][MAX_LEVELS]
    float log_start[MAX_LEVELS]
    float log_step[MAX_LEVELS][MAX_LEVELS]


cdef struct BirthLaw:            # of brightness
    float mean
    Normal spread
    float log_share


cdef struct TrackPrior:
    int last_frame
    Motion motion

    bint is_positive             # intensity = floor + exp(brightness), instead of brightness itself
    float floor
    BirthLaw usual, outlier
    float knee                   # a brighter spot is an outlier, as a bead is, and keeps its level
    float offset, memory         # the next brightness is about offset + memory * this one
    Normal flicker, jump         # about that: usually, and as a dye bleaches or FRET changes
    float jump_share, log_calm_share, log_jump_odds

    Markov state, blur, phase
    ShapePrior shape
    float crowding_cost, crowding_reach  # nats and px; crowding.pxd

    bint has_cloud               # births are Gaussian about (cloud_x, cloud_y), instead of uniform
    float cloud_x, cloud_y
    Normal cloud
    float log_rate[2][4]         # births per px², or per frame in a cloud: [first frame?][zone]
    float survival[4][MAX_STATES]  # [zone][state]
    float log_survival[4][MAX_STATES]
    float log_death[4][MAX_STATES]
    const uint8_t *zones
    int zone_columns, zone_rows
    int zone_margin              # px of the zone map beyond each edge of the frame


cdef class Prior:
    cdef TrackPrior values
    cdef object drift, zones     # own the memory that `values` points to


cdef inline BirthLaw make_birth_law(float mean, float variance, float log_share) noexcept nogil:
    cdef BirthLaw law
    law.mean, law.spread, law.log_share = mean, make_normal(variance), log_share
    return law


cdef inline float intensity_of(const TrackPrior *prior, float brightness) noexcept nogil:
    return prior.floor + expf(min(brightness, <float>60)) if prior.is_positive else brightness


cdef inline float brightness_of(const TrackPrior *prior, float intensity) noexcept nogil:
    return logf(intensity - prior.floor) if prior.is_positive else intensity


cdef inline float intensity_slope(const TrackPrior *prior, float intensity) noexcept nogil:
    """d intensity / d brightness."""
    return intensity - prior.floor if prior.is_positive else 1


cdef inline void set_brightness(const TrackPrior *prior, Spot *spot, float brightness) noexcept nogil:
    spot.brightness = brightness
    spot.intensity = intensity_of(prior, brightness)


cdef inline bint swamps_residual(const TrackPrior *prior, const Spot *spot) noexcept nogil:
    """So bright that adding its light and taking it out again would leave rounding errors above the noise."""
    return 0 < <float>1e6 * prior.floor < spot.intensity


cdef inline float memory_at(const TrackPrior *prior, float brightness) noexcept nogil:
    return 1 if brightness > prior.knee else prior.memory


cdef inline float expected_brightness(const TrackPrior *prior, float brightness) noexcept nogil:
    """In the next frame."""
    return brightness if brightness > prior.knee else prior.offset + prior.memory * brightness


cdef inline const BirthLaw *birth_law_at(const TrackPrior *prior, float brightness) noexcept nogil:
    """The one that matters most there. It shapes proposals."""
    return &prior.outlier if brightness > prior.knee else &prior.usual


cdef inline float log_first_brightness(const TrackPrior *prior, float brightness) noexcept nogil:
    cdef float usual = prior.usual.log_share + log_normal(&prior.usual.spread, brightness - prior.usual.mean)
    if prior.usual.log_share == 0:
        return usual
    cdef float outlier = log_normal(&prior.outlier.spread, brightness - prior.outlier.mean)
    return log_add(usual, outlier + prior.outlier.log_share)


cdef inline int zone_at(const TrackPrior *prior, float x, float y) noexcept nogil:
    x += <float>0.5 + prior.zone_margin
    y += <float>0.5 + prior.zone_margin
    if not (0 <= x < prior.zone_columns and 0 <= y < prior.zone_rows):
        return BEYOND
    return prior.zones[<int>y * <Py_ssize_t>prior.zone_columns + <int>x]


cdef inline float log_cloud(const TrackPrior *prior, float x, float y) noexcept nogil:
    return log_normal(&prior.cloud, x - prior.cloud_x) + log_normal(&prior.cloud, y - prior.cloud_y)


cdef inline float log_birth_place(const TrackPrior *prior, int frame, float x, float y) noexcept nogil:
    cdef float density = prior.log_rate[frame == 0][zone_at(prior, x, y)]
    if prior.has_cloud:
        density += log_cloud(prior, x, y)
    return density


cdef inline double log_appearance(const TrackPrior *prior, const Spot *spot) noexcept nogil:
    """A birth, leaving out the motion state and the velocity."""
    cdef double density = log_birth_place(prior, spot.frame, spot.x, spot.y)
    return (
        density + log_first_brightness(prior, spot.brightness)
        + prior.blur.log_start[spot.blur] + prior.phase.log_start[phase_of(spot)]
    )


cdef inline double log_birth(const TrackPrior *prior, const Spot *spot) noexcept nogil:
    return (
        log_appearance(prior, spot) + prior.state.log_start[spot.state]
        + log_birth_motion(&prior.motion, spot)
    )


cdef inline float log_death(const TrackPrior *prior, const Spot *spot) noexcept nogil:
    if spot.frame == prior.last_frame:
        return 0
    return prior.log_death[zone_at(prior, spot.x, spot.y)][spot.state]


cdef inline float log_survival(const TrackPrior *prior, const Spot *spot) noexcept nogil:
    return prior.log_survival[zone_at(prior, spot.x, spot.y)][spot.state]


cdef inline float log_odds_of_jump(const TrackPrior *prior, float change) noexcept nogil:
    return prior.log_jump_odds + log_normal(&prior.jump, change) - log_normal(&prior.flicker, change)


cdef inline float log_flicker(
    const TrackPrior *prior, float brightness, float next_brightness
) noexcept nogil:
    cdef float change = next_brightness - expected_brightness(prior, brightness)
    cdef float calm = prior.log_calm_share + log_normal(&prior.flicker, change)
    if prior.jump_share == 0:
        return calm
    return log_add(calm, prior.log_calm_share + prior.log_jump_odds + log_normal(&prior.jump, change))


cdef inline float draw_brightness(const TrackPrior *prior, float brightness, Random *random) noexcept nogil:
    """The next, by `log_flicker`."""
    cdef bint jumps = prior.jump_share != 0 and uniform(random) < prior.jump_share
    cdef float sd = prior.jump.sd if jumps else prior.flicker.sd
    return expected_brightness(prior, brightness) + sd * normal(random)


cdef inline float log_looks(const TrackPrior *prior, const Spot *spot, const Spot *following) noexcept nogil:
    """The transition of brightness, blur and blinking."""
    return (
        log_flicker(prior, spot.brightness, following.brightness)
        + prior.blur.log_step[spot.blur][following.blur]
        + prior.phase.log_step[phase_of(spot)][phase_of(following)]
    )


cdef inline float log_marks(const TrackPrior *prior, const Spot *spot, const Spot *following) noexcept nogil:
    """The transition of everything but position and velocity."""
    return log_looks(prior, spot, following) + prior.state.log_step[spot.state][following.state]


cdef inline float log_link(const TrackPrior *prior, const Spot *earlier, const Spot *later) noexcept nogil:
    return (
        log_survival(prior, earlier) + log_motion(&prior.motion, earlier, later)
        + log_marks(prior, earlier, later)
    )


cdef inline double link_gain(const TrackPrior *prior, const Spot *earlier, const Spot *later) noexcept nogil:
    """The change in log prior from joining one track's end to another's start."""
    return log_link(prior, earlier, later) - log_death(prior, earlier) - log_birth(prior, later)


cdef inline void draw_neighbour(
    const TrackPrior *prior, const Spot *spot, int direction, Spot *drawn, Random *random
) noexcept nogil:
    """The molecule one frame later (+1) or earlier (-1): by `log_motion`, `log_marks` and `log_shape`."""
    drawn[0] = spot[0]
    drawn.frame += direction
    drawn.state = categorical(random, prior.state.step[spot.state], prior.state.count)
    drawn.blur = categorical(random, prior.blur.step[spot.blur], prior.blur.count)
    set_phase(drawn, categorical(random, prior.phase.step[phase_of(spot)], PHASES))
    set_brightness(prior, drawn, draw_brightness(prior, spot.brightness, random))
    new_shape(&prior.shape, drawn, random, True)
    draw_step(&prior.motion, spot, direction, drawn, random)
