# How a molecule moves from one frame to the next. No other file of the core reads `Motion`'s fields or
# a spot's velocity: moves and particle Gibbs ask the functions below.
#
# A step is the common drift, plus the mean of the velocities at its two ends, plus a Gaussian whose
# variance depends on the earlier spot's state. Under Brownian motion the velocities stay zero.
# A step's density is the same in both directions of time, which the draws of tracks' ends rely on.

from libc.math cimport sqrtf

from pytrack._core.kernels cimport Transition
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.random cimport Random, normal
from pytrack._core.spots cimport MAX_STATES, Spot


cdef struct Motion:
    int states
    bint has_velocity
    Normal step[MAX_STATES][2]   # per axis
    Normal kick[2]               # per axis: the change in velocity
    Normal birth_velocity
    const float *drift           # (frames, 2), px to the next frame


cdef struct Disc:
    float x, y, radius


cdef struct Velocity:            # what is known of it along one axis
    float mean, variance


cdef struct Walker:              # the growing end of a proposed track
    Spot spot
    int direction                # in time: +1 or -1
    Velocity velocity[2]         # along that direction, given the positions so far


cdef struct Spring:              # a step's log density along one axis, as a parabola
    float stiffness
    float force                  # its slope by the earlier spot's place


cdef struct Forecast:
    float x, y
    Normal spread[2]


# The kinds of motion


cdef inline void set_drift(Motion *motion, const float *drift) noexcept nogil:
    motion.drift = drift


cdef inline void add_brownian_state(Motion *motion, float step_variance) noexcept nogil:
    motion.step[motion.states][0] = motion.step[motion.states][1] = make_normal(step_variance)
    motion.states += 1


cdef inline void set_near_constant_velocity(
    Motion *motion, double kick_x, double kick_y, float birth_variance
) noexcept nogil:
    """Integrated Brownian velocity: given both velocities, a step has a twelfth of a kick's variance."""
    motion.states, motion.has_velocity, motion.birth_velocity = 1, True, make_normal(birth_variance)
    motion.kick[0], motion.step[0][0] = make_normal(kick_x), make_normal(kick_x / 12)
    motion.kick[1], motion.step[0][1] = make_normal(kick_y), make_normal(kick_y / 12)


# Densities and draws


cdef inline float log_birth_motion(const Motion *motion, const Spot *spot) noexcept nogil:
    if not motion.has_velocity:
        return 0
    return log_normal(&motion.birth_velocity, spot.vx) + log_normal(&motion.birth_velocity, spot.vy)


cdef inline float step_x(const Motion *motion, const Spot *earlier, const Spot *later) noexcept nogil:
    """The random part of a step."""
    return later.x - earlier.x - motion.drift[2 * earlier.frame] - (earlier.vx + later.vx) / 2


cdef inline float step_y(const Motion *motion, const Spot *earlier, const Spot *later) noexcept nogil:
    return later.y - earlier.y - motion.drift[2 * earlier.frame + 1] - (earlier.vy + later.vy) / 2


cdef inline float log_motion(const Motion *motion, const Spot *earlier, const Spot *later) noexcept nogil:
    """Of the later spot's position and velocity."""
    cdef const Normal *step = motion.step[earlier.state]
    cdef float density = log_normal(&step[0], step_x(motion, earlier, later))
    if motion.has_velocity:
        density += log_normal(&motion.kick[0], later.vx - earlier.vx)
        density += log_normal(&motion.kick[1], later.vy - earlier.vy)
    return density + log_normal(&step[1], step_y(motion, earlier, later))


cdef inline void draw_step(
    const Motion *motion, const Spot *spot, int direction, Spot *drawn, Random *random
) noexcept nogil:
    """`drawn` comes as a copy of the spot, with the frame and the state of its neighbour in time."""
    if motion.has_velocity:
        drawn.vx += motion.kick[0].sd * normal(random)
        drawn.vy += motion.kick[1].sd * normal(random)
    cdef const Spot *earlier = spot if direction > 0 else drawn
    cdef const Normal *step = motion.step[earlier.state]
    cdef const float *drift = motion.drift + 2 * earlier.frame
    drawn.x += direction * (drift[0] + (spot.vx + drawn.vx) / 2) + step[0].sd * normal(random)
    drawn.y += direction * (drift[1] + (spot.vy + drawn.vy) / 2) + step[1].sd * normal(random)


# For particle Gibbs, which moves positions and states while velocities stand still


cdef inline float log_step_moved(
    const Motion *motion, const Spot *earlier, const Spot *later, float dx, float dy
) noexcept nogil:
    """The density of a step that is (dx, dy) longer."""
    cdef const Normal *step = motion.step[earlier.state]
    return (
        log_normal(&step[0], step_x(motion, earlier, later) + dx)
        + log_normal(&step[1], step_y(motion, earlier, later) + dy)
    )


cdef inline void set_transition(
    const Motion *motion, const Spot *earlier, const Spot *later, Transition *transition
) noexcept nogil:
    """The same density between offsets from the two spots, for the kernels."""
    cdef const Normal *step = motion.step[earlier.state]
    transition.rate_x, transition.rate_y = step[0].rate, step[1].rate
    transition.shift_x, transition.shift_y = -step_x(motion, earlier, later), -step_y(motion, earlier, later)


cdef inline Spring spring_between(
    const Motion *motion, const Spot *earlier, const Spot *later, int axis
) noexcept nogil:
    cdef float stiffness = 2 * motion.step[earlier.state][axis].rate
    cdef float step = step_y(motion, earlier, later) if axis else step_x(motion, earlier, later)
    return Spring(stiffness, stiffness * step)


cdef inline const Normal *step_spread(const Motion *motion, const Spot *earlier) noexcept nogil:
    """Of the step that leaves a spot, along one axis. It scales proposals."""
    return &motion.step[earlier.state][0]


# Where to look for links


cdef inline float step_reach(const Motion *motion, int state) noexcept nogil:
    """How far from its aim a step may land, in px: 4.5 sd, which 4 steps in 100,000 exceed."""
    cdef float variance = motion.step[state][0].variance + motion.step[state][1].variance
    return <float>4.5 * sqrtf(variance * (2 if motion.has_velocity else <float>0.5))


cdef inline float longest_reach(const Motion *motion) noexcept nogil:
    cdef float reach = 0
    cdef int state
    for state in range(motion.states):
        reach = max(reach, step_reach(motion, state))
    return reach


cdef inline Disc disc_ahead(
    const Motion *motion, const Spot *spot, int direction, float radius
) noexcept nogil:
    """About the place where the molecule is expected one frame later (+1) or earlier (-1)."""
    cdef const float *drift = motion.drift + 2 * (spot.frame - (direction < 0))
    return Disc(spot.x + direction * (spot.vx + drift[0]), spot.y + direction * (spot.vy + drift[1]), radius)


cdef inline Disc disc_at_any_velocity(const Motion *motion, const Spot *spot) noexcept nogil:
    """Where its successor may be, for a move that draws the velocities anew."""
    cdef const float *drift = motion.drift + 2 * spot.frame
    cdef float radius = step_reach(motion, spot.state) + 4 * motion.birth_velocity.sd
    return Disc(spot.x + drift[0], spot.y + drift[1], radius)


cdef inline float rival_reach(const Motion *motion, const Spot *spot, float reach) noexcept nogil:
    """How far away a spot of the same frame may be and still want the same successor."""
    if motion.has_velocity:
        reach += 2 * sqrtf(spot.vx * spot.vx + spot.vy * spot.vy)
    return reach


# Velocities given positions: a Kalman filter for each axis


cdef inline bint has_velocities(const Motion *motion) noexcept nogil:
    """Whether a move that changes positions or links has velocities to draw."""
    return motion.has_velocity


cdef inline void clear_velocity(Spot *spot) noexcept nogil:
    spot.vx = spot.vy = 0


cdef inline float *velocity_of(Spot *spot, int axis) noexcept nogil:
    return &spot.vy if axis else &spot.vx


cdef inline Velocity velocity_at_birth(const Motion *motion) noexcept nogil:
    return Velocity(0, motion.birth_velocity.variance)


cdef inline float own_step(
    const Motion *motion, const Spot *earlier, const Spot *later, int axis
) noexcept nogil:
    """Without the drift."""
    return (later.y - earlier.y if axis else later.x - earlier.x) - motion.drift[2 * earlier.frame + axis]


cdef inline Velocity after_step(const Motion *motion, Velocity velocity, float step, int axis) noexcept nogil:
    """The next frame's velocity, having seen the step to it."""
    cdef float kick = motion.kick[axis].variance
    cdef float shared = velocity.variance + kick / 2, spread = velocity.variance + kick / 3
    return Velocity(
        velocity.mean + shared / spread * (step - velocity.mean),
        kick * (velocity.variance + kick / 4) / (3 * spread),
    )


cdef inline Velocity given_successor(
    const Motion *motion, Velocity filtered, const Spot *spot, Spot *successor, int axis
) noexcept nogil:
    """A spot's velocity, knowing also its successor's position and velocity. NULL is no successor."""
    cdef float kick = motion.kick[axis].variance, precision = 1 / filtered.variance
    cdef float mean = filtered.mean * precision
    if successor != NULL:
        mean += (6 * own_step(motion, spot, successor, axis) - 2 * velocity_of(successor, axis)[0]) / kick
        precision += 4 / kick
    return Velocity(mean / precision, 1 / precision)


# Growing a track position by position, with its velocities integrated out


cdef inline Walker walk_from(
    const Motion *motion, const Spot *spot, int direction, bint knows_velocity
) noexcept nogil:
    cdef Walker walker
    cdef float variance = 0 if knows_velocity else motion.birth_velocity.variance
    walker.spot, walker.direction = spot[0], direction
    walker.velocity[0] = Velocity(knows_velocity * direction * spot.vx, variance)
    walker.velocity[1] = Velocity(knows_velocity * direction * spot.vy, variance)
    return walker


cdef inline float drift_ahead(const Motion *motion, const Walker *walker, int axis) noexcept nogil:
    return walker.direction * motion.drift[2 * (walker.spot.frame - (walker.direction < 0)) + axis]


cdef inline Forecast forecast(const Motion *motion, const Walker *walker, int state) noexcept nogil:
    """Of the next spot's position, whose motion state is `state`."""
    cdef Forecast place
    cdef int axis
    place.x = walker.spot.x + drift_ahead(motion, walker, 0) + walker.velocity[0].mean
    place.y = walker.spot.y + drift_ahead(motion, walker, 1) + walker.velocity[1].mean
    for axis in range(2):
        if motion.has_velocity:
            place.spread[axis] = make_normal(walker.velocity[axis].variance + motion.kick[axis].variance / 3)
        else:
            place.spread[axis] = motion.step[walker.spot.state if walker.direction > 0 else state][axis]
    return place


cdef inline void move_on(const Motion *motion, Walker *walker, const Spot *spot) noexcept nogil:
    cdef int axis
    cdef float step
    if motion.has_velocity:
        for axis in range(2):
            step = spot.y - walker.spot.y if axis else spot.x - walker.spot.x
            step -= drift_ahead(motion, walker, axis)
            walker.velocity[axis] = after_step(motion, walker.velocity[axis], step, axis)
    walker.spot = spot[0]
