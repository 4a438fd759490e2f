# How a molecule moves from one frame to the next. No other file of the core reads `Motion`'s fields or
# a spot's velocity: moves and particle Gibbs ask the functions below.
#
# A step is the common drift, plus the molecule's velocity, plus a Gaussian whose variance depends on the
# earlier spot's state. Only the last state may be directed; in the others the velocity is zero. A run starts
# with a new velocity, which then takes a small kick in each frame.

from libc.math cimport INFINITY, logf, sqrtf

from pytrack._core.kernels cimport Transition
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.random cimport Random, normal
from pytrack._core.spots cimport MAX_STATES, Spot


cdef struct Motion:
    int states
    bint has_velocity            # in the last state
    float lag                    # the share of a step that follows the later spot's velocity
    Normal step[MAX_STATES][2]   # per axis
    Normal kick[2]               # per axis: the change in velocity
    Normal birth_velocity
    const float *drift           # (frames, 2), px to the next frame


cdef struct Disc:
    float x, y, radius


cdef struct Belief:              # what is known of a velocity or a step along one axis
    float mean, variance


cdef struct Passage:             # from one frame to the next along one axis, in either direction of time
    float carry                  # 1 if the velocity lasts, else 0
    float kick                   # the variance that it gains
    float lag, scatter           # the step: its share of the new velocity, and its own variance


cdef struct Echo:                # the density of what follows a spot, as a function of its velocity
    float log_height, mean
    float variance               # 0 for a velocity that is given, and infinite where nothing follows


cdef struct Walker:              # the growing end of a proposed track
    Spot spot
    int direction                # in time: +1 or -1
    Belief velocity[2]         # along that direction, given the positions so far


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


cdef inline void direct_last_state(Motion *motion, float kick, float birth_variance) noexcept nogil:
    motion.has_velocity, motion.birth_velocity = True, make_normal(birth_variance)
    motion.kick[0] = motion.kick[1] = make_normal(kick)


cdef inline void set_near_constant_velocity(
    Motion *motion, double kick_x, double kick_y, float birth_variance
) noexcept nogil:
    """Integrated Brownian velocity: given both velocities, a step has a twelfth of a kick's variance."""
    motion.states, motion.has_velocity, motion.birth_velocity = 1, True, make_normal(birth_variance)
    motion.lag = 0.5
    motion.kick[0], motion.step[0][0] = make_normal(kick_x), make_normal(kick_x / 12)
    motion.kick[1], motion.step[0][1] = make_normal(kick_y), make_normal(kick_y / 12)


cdef inline bint is_directed(const Motion *motion, int state) noexcept nogil:
    return motion.has_velocity and state == motion.states - 1


# Densities and draws


cdef inline float log_birth_motion(const Motion *motion, const Spot *spot) noexcept nogil:
    if not is_directed(motion, spot.state):
        return 0
    return log_normal(&motion.birth_velocity, spot.vx) + log_normal(&motion.birth_velocity, spot.vy)


cdef inline float log_velocity(const Motion *motion, const Spot *spot, const Spot *following) noexcept nogil:
    """Of the following spot, which may be the earlier."""
    if is_directed(motion, spot.state) and is_directed(motion, following.state):
        return (
            log_normal(&motion.kick[0], following.vx - spot.vx)
            + log_normal(&motion.kick[1], following.vy - spot.vy)
        )
    return log_birth_motion(motion, following)


cdef inline float usual_step(
    const Motion *motion, const Spot *earlier, const Spot *later, int axis
) noexcept nogil:
    """What drift and velocity make of it."""
    cdef float before = earlier.vy if axis else earlier.vx, after = later.vy if axis else later.vx
    return motion.drift[2 * earlier.frame + axis] + before + motion.lag * (after - before)


cdef inline float step_x(const Motion *motion, const Spot *earlier, const Spot *later) noexcept nogil:
    """The random part of a step."""
    return later.x - earlier.x - usual_step(motion, earlier, later, 0)


cdef inline float step_y(const Motion *motion, const Spot *earlier, const Spot *later) noexcept nogil:
    return later.y - earlier.y - usual_step(motion, earlier, later, 1)


cdef inline float log_diffusive_step(const Motion *motion, int state, int axis, float step) noexcept nogil:
    return log_normal(&motion.step[state][axis], step)


cdef inline float log_motion(const Motion *motion, const Spot *earlier, const Spot *later) noexcept nogil:
    """Of the later spot's position and velocity."""
    return log_step_moved(motion, earlier, later, 0, 0) + log_velocity(motion, earlier, later)


cdef inline void draw_step(
    const Motion *motion, const Spot *spot, int direction, Spot *drawn, Random *random
) noexcept nogil:
    """`drawn` comes as a copy of the spot, with the frame and the state of its neighbour in time."""
    if not is_directed(motion, drawn.state):
        clear_velocity(drawn)
    elif is_directed(motion, spot.state):
        drawn.vx += motion.kick[0].sd * normal(random)
        drawn.vy += motion.kick[1].sd * normal(random)
    else:
        drawn.vx = motion.birth_velocity.sd * normal(random)
        drawn.vy = motion.birth_velocity.sd * normal(random)
    cdef const Spot *earlier = spot
    cdef const Spot *later = drawn
    if direction < 0:
        earlier, later = later, earlier
    cdef const Normal *step = motion.step[earlier.state]
    drawn.x += direction * usual_step(motion, earlier, later, 0) + step[0].sd * normal(random)
    drawn.y += direction * usual_step(motion, earlier, later, 1) + step[1].sd * normal(random)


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


cdef inline float step_variance(const Motion *motion, int state, int axis) noexcept nogil:
    return motion.step[state][axis].variance


cdef inline const Normal *step_spread(const Motion *motion, const Spot *earlier) noexcept nogil:
    """Of the step that leaves a spot, along one axis. It scales proposals."""
    return &motion.step[earlier.state][0]


# Where to look for links


cdef inline float step_reach(const Motion *motion, int state) noexcept nogil:
    """How far from its aim a step may land, in px: 4.5 sd, which 4 steps in 100,000 exceed."""
    cdef float variance = motion.step[state][0].variance + motion.step[state][1].variance
    if is_directed(motion, state):
        variance += (1 - motion.lag) ** 2 * (motion.kick[0].variance + motion.kick[1].variance)
    return <float>4.5 * sqrtf(variance / 2)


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
    cdef float radius = step_reach(motion, spot.state)
    radius += 4 * motion.birth_velocity.sd * is_directed(motion, spot.state)
    return Disc(spot.x + drift[0], spot.y + drift[1], radius)


cdef inline Disc disc_at_any_state(const Motion *motion, const Spot *spot, float speed) noexcept nogil:
    """The same for a move that draws its state too. It is known to arrive at this speed."""
    cdef const float *drift = motion.drift + 2 * spot.frame
    speed = max(speed, <float>3.5 * motion.birth_velocity.sd)
    return Disc(spot.x + drift[0], spot.y + drift[1], longest_reach(motion) + speed)


cdef inline Disc disc_after_gap(const Motion *motion, const Spot *spot, Disc disc, int steps) noexcept nogil:
    """Where a molecule that keeps its state is after `steps`, to one sd, from the disc for one less."""
    cdef const float *drift = motion.drift + 2 * (spot.frame + steps - 1)
    cdef float variance = disc.radius * disc.radius + motion.step[spot.state][0].variance
    if is_directed(motion, spot.state):
        variance += motion.kick[0].variance * (steps - 1 + motion.lag) ** 2
    return Disc(disc.x + drift[0] + spot.vx, disc.y + drift[1] + spot.vy, sqrtf(variance))


# Velocities given positions: a Kalman filter for each axis


cdef inline bint has_velocities(const Motion *motion) noexcept nogil:
    """Whether a move that changes positions or links has velocities to draw."""
    return motion.has_velocity


cdef inline void clear_velocity(Spot *spot) noexcept nogil:
    spot.vx = spot.vy = 0


cdef inline float *velocity_of(Spot *spot, int axis) noexcept nogil:
    return &spot.vy if axis else &spot.vx


cdef inline Belief velocity_at_birth(const Motion *motion, int state) noexcept nogil:
    return Belief(0, motion.birth_velocity.variance * is_directed(motion, state))


cdef inline Belief given_velocity(const Motion *motion, const Spot *spot, int axis) noexcept nogil:
    return Belief((spot.vy if axis else spot.vx) * is_directed(motion, spot.state), 0)


cdef inline float own_step(
    const Motion *motion, const Spot *earlier, const Spot *later, int axis
) noexcept nogil:
    """Without the drift."""
    return (later.y - earlier.y if axis else later.x - earlier.x) - motion.drift[2 * earlier.frame + axis]


cdef inline Passage passage_between(
    const Motion *motion, int state, int following, int direction, int axis
) noexcept nogil:
    cdef bint lasts = is_directed(motion, state) and is_directed(motion, following)
    return Passage(
        lasts, motion.kick[axis].variance if lasts else velocity_at_birth(motion, following).variance,
        motion.lag if direction > 0 else 1 - motion.lag,
        motion.step[state if direction > 0 else following][axis].variance,
    )


cdef inline Belief expected_step(Passage passage, Belief velocity) noexcept nogil:
    """Its mean and variance, without the drift."""
    cdef float share = 1 - passage.lag * (1 - passage.carry)
    return Belief(
        share * velocity.mean,
        share * share * velocity.variance + passage.lag * passage.lag * passage.kick + passage.scatter,
    )


cdef inline Belief after_step(Passage passage, Belief velocity, float step) noexcept nogil:
    """The next frame's velocity, having seen the step to it."""
    cdef Belief expected = expected_step(passage, velocity)
    cdef float carried = passage.carry * velocity.variance, shared = carried + passage.lag * passage.kick
    cdef float left = (1 - passage.lag) ** 2 * velocity.variance * passage.kick
    return Belief(
        passage.carry * velocity.mean + shared / expected.variance * (step - expected.mean),
        (left + passage.scatter * (carried + passage.kick)) / expected.variance,
    )


cdef inline Echo echo_of(Passage passage, float step, float next_velocity) noexcept nogil:
    """The step and the next velocity, for a directed spot. It leaves out a new run's velocity."""
    cdef float share = 1 - passage.lag, rest = step - passage.lag * next_velocity
    cdef float of_step = share * share / passage.scatter, of_kick = 1 / passage.kick if passage.carry else 0
    cdef float mean = (rest / share * of_step + next_velocity * of_kick) / (of_step + of_kick)
    cdef float squares = (rest - share * mean) ** 2 / passage.scatter + (next_velocity - mean) ** 2 * of_kick
    cdef float volume = passage.scatter * (of_step + of_kick)
    if passage.carry:
        volume *= <float>6.2831853 * passage.kick
    return Echo(-(squares + logf(volume)) / 2, mean, 1 / (of_step + of_kick))


cdef inline float log_heard(Belief velocity, Echo echo) noexcept nogil:
    """The echo's density, averaged over a velocity."""
    cdef float variance = velocity.variance + echo.variance
    if variance == INFINITY:
        return echo.log_height
    return echo.log_height - (
        (velocity.mean - echo.mean) ** 2 / variance + logf(<float>6.2831853 * variance)
    ) / 2


cdef inline Belief given_echo(Belief velocity, Echo echo) noexcept nogil:
    cdef float share = velocity.variance / (velocity.variance + echo.variance)
    return Belief(velocity.mean + share * (echo.mean - velocity.mean), share * echo.variance)


# Growing a track position by position, with its velocities integrated out


cdef inline Walker walk_from(
    const Motion *motion, const Spot *spot, int direction, bint knows_velocity
) noexcept nogil:
    cdef Walker walker
    cdef int axis
    walker.spot, walker.direction = spot[0], direction
    for axis in range(2):
        if knows_velocity:
            walker.velocity[axis] = Belief(direction * given_velocity(motion, spot, axis).mean, 0)
        else:
            walker.velocity[axis] = velocity_at_birth(motion, spot.state)
    return walker


cdef inline float drift_ahead(const Motion *motion, const Walker *walker, int axis) noexcept nogil:
    return walker.direction * motion.drift[2 * (walker.spot.frame - (walker.direction < 0)) + axis]


cdef inline Forecast forecast(const Motion *motion, const Walker *walker, int state) noexcept nogil:
    """Of the next spot's position, whose motion state is `state`."""
    cdef Forecast place
    cdef Belief[2] step
    cdef int axis, earlier = walker.spot.state if walker.direction > 0 else state
    for axis in range(2):
        if is_directed(motion, earlier):
            step[axis] = expected_step(
                passage_between(motion, walker.spot.state, state, walker.direction, axis),
                walker.velocity[axis],
            )
            place.spread[axis] = make_normal(step[axis].variance)
        else:
            step[axis].mean, place.spread[axis] = 0, motion.step[earlier][axis]
    place.x = walker.spot.x + drift_ahead(motion, walker, 0) + step[0].mean
    place.y = walker.spot.y + drift_ahead(motion, walker, 1) + step[1].mean
    return place


cdef inline void move_on(const Motion *motion, Walker *walker, const Spot *spot) noexcept nogil:
    cdef int axis
    cdef float step
    if motion.has_velocity:
        for axis in range(2):
            step = spot.y - walker.spot.y if axis else spot.x - walker.spot.x
            walker.velocity[axis] = after_step(
                passage_between(motion, walker.spot.state, spot.state, walker.direction, axis),
                walker.velocity[axis], step - drift_ahead(motion, walker, axis),
            )
    walker.spot = spot[0]
