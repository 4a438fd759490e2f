"""Particle Gibbs. docs/moves.md derives it.

Each frame's particles are the reference plus the differences `c[j] - c[k]` of a set of offsets `c`, with
`k` drawn uniformly. Any of them would have proposed the same set as likely, so they are weighed by the
target alone. A scale may depend on anything that the particles of a frame have in common.
"""

import numpy as np

from libc.math cimport INFINITY, sqrtf
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc

from pytrack._core.crowding cimport log_crowding
from pytrack._core.kernels cimport MAX_PARTICLES, Overlap, Particles, Transition, likelihood_gain
from pytrack._core.likelihood cimport measure_places, paint, position_information, prefetch
from pytrack._core.motion cimport Belief, is_directed, log_step_moved, set_transition, step_spread
from pytrack._core.path cimport Step, log_end_brightness, spot_after, spot_before
from pytrack._core.prior cimport (
    EDGE_DEPTH, INTERIOR, TrackPrior, expected_brightness, intensity_slope, log_birth_place,
    log_odds_of_jump, set_brightness, zone_at,
)
from pytrack._core.random cimport (
    below, categorical, random_stream, shuffle, to_weights, uniform, with_log_odds,
)
from pytrack._core.shapes cimport update_shapes
from pytrack._core.spots cimport DARK, DORMANT, LIT, NONE, PHASES, Spot, phase_of, set_phase
from pytrack._core.velocities cimport redraw_velocities
from pytrack._core.window cimport Window, follow_in_grid, neighbour, spot_at, starts_run

cdef enum:
    OFFSETS = 2048  # in the tables below; any run of them is well spread

cdef float[OFFSETS + MAX_PARTICLES] OFFSET_X, OFFSET_Y, OFFSET_LINE
cdef float OFFSET_SPAN = 5.6      # no two offsets are further apart
cdef float PLANE_SCALE = 1.4    # the offsets' sd over the posterior's, for the largest mean jump
cdef float LINE_SCALE = 1.7


cdef fill_offsets():
    """Additive recurrences, which fill the plane and the line evenly, mapped to bell shapes."""
    index = np.arange(OFFSETS + MAX_PARTICLES)
    radius = np.sqrt(-2 * np.log(1 - 0.98 * (index * 0.7548776662 % 1)))
    angle = 2 * np.pi * index * 0.5698402910
    line = 0.02 + 0.96 * (index * 0.6180339887 % 1)
    for i in index:
        OFFSET_X[i], OFFSET_Y[i] = radius[i] * np.cos(angle[i]), radius[i] * np.sin(angle[i])
        OFFSET_LINE[i] = 0.6 * np.log(line[i] / (1 - line[i]))


fill_offsets()


def update_tracks(Window window not None, uint64_t seed, int particles, int extra_passes=1):
    """Redraw every track's positions, brightness and labels within the window, in a fresh order."""
    cdef SpotGraph *graph = &window.graph
    cdef Path path
    cdef const Spot *ahead
    cdef int index, count = 0
    if not 2 <= particles <= MAX_PARTICLES:
        raise ValueError(f"particle Gibbs takes 2 to {MAX_PARTICLES} particles")
    if not open_path(&path, graph, particles):
        raise MemoryError
    path.random, path.extra_passes = random_stream(seed, 0), max(extra_passes, 0)
    with nogil:
        for index in range(graph.used):
            if starts_run(graph, index):
                graph.order[count] = index
                count += 1
        shuffle(&path.random, graph.order, count)
        for index in range(count):
            if index + 1 < count:
                ahead = spot_at(graph, graph.order[index + 1])
                prefetch(graph.pixels, ahead, ahead.frame)
            update_track(&path, graph.order[index])
    close_path(&path)


cdef bint open_path(Path *path, SpotGraph *graph, int particles) noexcept nogil:
    cdef size_t frames = graph.stop - graph.first
    path.graph, path.particles, path.extra_passes = graph, particles, 1
    path.run = <int *>malloc(frames * sizeof(int))
    path.steps = <Step *>calloc(frames, sizeof(Step))
    path.velocities = <Belief *>malloc(frames * sizeof(Belief))
    if path.run == NULL or path.steps == NULL or path.velocities == NULL:
        close_path(path)
        return False
    return True


cdef void close_path(Path *path) noexcept nogil:
    free(path.run)
    free(path.steps)
    free(path.velocities)


cdef void update_track(Path *path, int first) noexcept nogil:
    """From the spot `first` to the end of its track or of the window."""
    cdef SpotGraph *graph = path.graph
    cdef int t, index = neighbour(graph, first, -1)
    cdef Spot *spot
    path.before = NULL if index == NONE else spot_at(graph, index)
    path.count, index = 0, first
    while index != NONE and spot_at(graph, index).frame < graph.end:
        path.run[path.count], path.steps[path.count].spot = index, spot_at(graph, index)
        path.count += 1
        index = neighbour(graph, index, 1)
    path.after = NULL if index == NONE else spot_at(graph, index)

    for t in range(1 + path.extra_passes):
        move_positions(path, t == 0)
    shift_positions(path)
    update_shapes(path)
    draw_jumps(path)
    move_brightness(path)
    shift_brightness(path)
    draw_blinks(path)
    draw_states(path)
    redraw_velocities(graph, path.run, path.count, path.velocities, &path.random)
    for t in range(path.count):
        spot = path.steps[t].spot
        follow_in_grid(graph, path.run[t])
        if spot.lit:
            paint(graph.pixels, spot, spot.intensity)


cdef inline float gain_of(float intensity, float match, float energy) noexcept nogil:
    return intensity * (match - intensity * energy / 2)


cdef inline void filter_step(Path *path, int t) noexcept nogil:
    if t > 0:
        path.graph.pixels.kernels.advance(
            path.particles, &path.steps[t - 1].particles, &path.steps[t].transition, &path.steps[t].particles
        )


cdef inline int sample_backwards(Path *path, int t, int chosen) noexcept nogil:
    """The particle of step `t`, given the one chosen after it."""
    cdef Step *step = &path.steps[t]
    cdef bint is_last = t + 1 == path.count
    return path.graph.pixels.kernels.draw(
        path.particles, &step.particles, NULL if is_last else &step[1].transition,
        NULL if is_last else &step[1].particles, chosen, uniform(&path.random),
    )


cdef inline int draw_particle(Path *path, const Particles *particles) noexcept nogil:
    return path.graph.pixels.kernels.draw(path.particles, particles, NULL, NULL, 0, uniform(&path.random))


# Positions


cdef void move_positions(Path *path, bint is_first_pass) noexcept nogil:
    """Leaves the track's light in the residual, and each step's overlap up to date."""
    cdef SpotGraph *graph = path.graph
    cdef int t, chosen = 0
    cdef Step *step
    for t in range(path.count):
        step = &path.steps[t]
        if is_first_pass and t + 1 < path.count:
            prefetch(graph.pixels, step[1].spot, step[1].spot.frame)
        if is_first_pass and step.spot.lit:
            paint(graph.pixels, step.spot, -step.spot.intensity)
        scatter(path, t)
        weigh_by_pixels(path, step)
        weigh_by_place(path, t)
        if t > 0:
            set_transition(&graph.prior.motion, path.steps[t - 1].spot, step.spot, &step.transition)
        if t == 0 or t + 1 == path.count:
            weigh_by_ends(path, t)
        filter_step(path, t)
    for t in range(path.count - 1, -1, -1):
        chosen = sample_backwards(path, t, chosen)
        take_position(&path.steps[t], &path.steps[t].particles, chosen)


cdef inline void take_position(Step *step, const Particles *particles, int chosen) noexcept nogil:
    step.spot.x += particles.x[chosen]
    step.spot.y += particles.y[chosen]
    step.overlap = Overlap(step.match[chosen], step.energy[chosen])


cdef inline void scatter(Path *path, int t) noexcept nogil:
    cdef const TrackPrior *prior = path.graph.prior
    cdef Step *step = &path.steps[t]
    cdef Spot *spot = step.spot
    cdef const Spot *before = spot_before(path, t)
    cdef int j, first = below(&path.random, OFFSETS), own = first + below(&path.random, path.particles)
    cdef float precision = 0.02  # so that a lone spot with no light takes finite steps
    if spot.lit:
        precision += position_information(path.graph.pixels, spot)
    if before != NULL:
        precision += step_spread(&prior.motion, before).rate
    if spot_after(path, t) != NULL:
        precision += step_spread(&prior.motion, spot).rate
    cdef float scale = PLANE_SCALE / sqrtf(precision), own_x = OFFSET_X[own], own_y = OFFSET_Y[own]
    for j in range(MAX_PARTICLES):
        step.particles.x[j] = step.particles.aim[j] = scale * (OFFSET_X[first + j] - own_x)
        step.particles.y[j] = scale * (OFFSET_Y[first + j] - own_y)
    step.reach = scale * OFFSET_SPAN


cdef inline void weigh_by_pixels(Path *path, Step *step) noexcept nogil:
    """Dark spots are scored too, for `draw_blinks`."""
    cdef const Spot *spot = step.spot
    cdef float[MAX_PARTICLES] x, y
    cdef float centre_x = spot.x, centre_y = spot.y, intensity = spot.intensity * spot.lit
    cdef int j
    for j in range(MAX_PARTICLES):
        x[j], y[j] = centre_x + step.particles.x[j], centre_y + step.particles.y[j]
    measure_places(path.graph.pixels, spot, path.particles, x, y, step.match, step.energy)
    for j in range(MAX_PARTICLES):
        step.particles.log_weight[j] = gain_of(intensity, step.match[j], step.energy[j])


cdef inline void weigh_by_place(Path *path, int t) noexcept nogil:
    """Crowding; and births, survival and death, near the field's edge or in a cloud."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef Step *step = &path.steps[t]
    cdef const Spot *spot = step.spot
    cdef bint is_born = spot_before(path, t) == NULL, survives = spot_after(path, t) != NULL
    cdef float x, y
    cdef int j
    if prior.crowding_cost != 0 and spot.lit:
        for j in range(path.particles):
            x, y = spot.x + step.particles.x[j], spot.y + step.particles.y[j]
            step.particles.log_weight[j] += log_crowding(path.graph, spot.frame, x, y, path.run[t])
    if step.reach < EDGE_DEPTH and zone_at(prior, spot.x, spot.y) == INTERIOR:
        if not (is_born and prior.has_cloud):
            return
    for j in range(path.particles):
        x, y = spot.x + step.particles.x[j], spot.y + step.particles.y[j]
        if is_born:
            step.particles.log_weight[j] += log_birth_place(prior, spot.frame, x, y)
        if survives:
            step.particles.log_weight[j] += prior.log_survival[zone_at(prior, x, y)][spot.state]
        elif spot.frame != prior.last_frame:
            step.particles.log_weight[j] += prior.log_death[zone_at(prior, x, y)][spot.state]


cdef void weigh_by_ends(Path *path, int t) noexcept nogil:
    """The first step's link from a frozen spot, and the last step's link to one."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef const Spot *spot = path.steps[t].spot
    cdef Particles *particles = &path.steps[t].particles
    cdef float dx, dy
    cdef int j
    for j in range(path.particles):
        dx, dy = particles.x[j], particles.y[j]
        if t == 0 and path.before != NULL:
            particles.log_weight[j] += log_step_moved(&prior.motion, path.before, spot, dx, dy)
        if t + 1 == path.count and path.after != NULL:
            particles.log_weight[j] += log_step_moved(&prior.motion, spot, path.after, -dx, -dy)


cdef void shift_positions(Path *path) noexcept nogil:
    """Move a nearly still track as a whole, since its frames hold each other in place."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef float information = 0, stiffness = 0
    cdef Step *step
    cdef int t, j
    for t in range(path.count):
        step = &path.steps[t]
        information += step.spot.lit * position_information(path.graph.pixels, step.spot)
        stiffness += step_spread(&prior.motion, step.spot).rate
    if path.count == 1 or stiffness < 2 * information:
        return
    if path.before != NULL:
        information += 2 * step_spread(&prior.motion, path.before).rate
    if path.after != NULL:
        information += 2 * step_spread(&prior.motion, path.steps[path.count - 1].spot).rate
    cdef float scale = PLANE_SCALE / sqrtf(information + <float>0.02)
    cdef int first = below(&path.random, OFFSETS), own = first + below(&path.random, path.particles)
    cdef Particles shifts
    for j in range(MAX_PARTICLES):
        shifts.x[j] = scale * (OFFSET_X[first + j] - OFFSET_X[own])
        shifts.y[j] = scale * (OFFSET_Y[first + j] - OFFSET_Y[own])
        shifts.log_weight[j] = 0
    for t in range(path.count):
        step = &path.steps[t]
        step.particles, step.reach = shifts, scale * OFFSET_SPAN
        weigh_by_pixels(path, step)
        weigh_by_place(path, t)
        if t == 0 or t + 1 == path.count:
            weigh_by_ends(path, t)
        for j in range(path.particles):
            shifts.log_weight[j] += step.particles.log_weight[j] - step.particles.log_weight[own - first]
    j = draw_particle(path, &shifts)
    for t in range(path.count):
        take_position(&path.steps[t], &shifts, j)


# Brightness: given the positions, its likelihood is a parabola, and needs no pixels


cdef inline float brightness_information(const TrackPrior *prior, const Step *step) noexcept nogil:
    """From the pixels alone, so that it is the same for every particle."""
    if not step.spot.lit or step.overlap.energy <= 0:
        return 0
    cdef float slope = max(intensity_slope(prior, step.overlap.match / step.overlap.energy), <float>0)
    return slope * slope * step.overlap.energy


cdef inline void line_up(Path *path, Particles *particles, float precision) noexcept nogil:
    cdef int j, first = below(&path.random, OFFSETS)
    cdef float scale = LINE_SCALE / sqrtf(precision)
    cdef float own = OFFSET_LINE[first + below(&path.random, path.particles)]
    for j in range(MAX_PARTICLES):
        particles.x[j] = scale * (OFFSET_LINE[first + j] - own)
        particles.y[j] = 0


cdef inline void weigh_by_intensity(Path *path, int t, Particles *particles, float *growth) noexcept nogil:
    """`growth` is exp(offset) for a positive intensity, else the offset itself."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef const Step *step = &path.steps[t]
    cdef const Spot *spot = step.spot
    cdef float slope = intensity_slope(prior, spot.intensity) * spot.lit, unit = prior.is_positive
    cdef float energy = step.overlap.energy, match = step.overlap.match - spot.intensity * energy
    cdef int j
    for j in range(MAX_PARTICLES):
        particles.log_weight[j] = gain_of(slope * (growth[j] - unit), match, energy)
    if t == 0 or t + 1 == path.count:
        for j in range(path.particles):
            particles.log_weight[j] += log_end_brightness(path, t, spot.brightness + particles.x[j])


cdef inline void growth_of(Path *path, const Particles *particles, float *growth) noexcept nogil:
    cdef int j
    for j in range(MAX_PARTICLES):
        growth[j] = particles.x[j]
    if path.graph.prior.is_positive:
        path.graph.pixels.kernels.exponentiate(path.particles, growth)


cdef void draw_jumps(Path *path) noexcept nogil:
    """Given which of its steps are jumps, a run's brightness is Gaussian."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef Step *steps = path.steps
    cdef float change
    cdef int t
    for t in range(path.count):
        steps[t].flicker_rate = prior.flicker.rate
        if t > 0 and prior.jump_share != 0:
            change = steps[t].spot.brightness - expected_brightness(prior, steps[t - 1].spot.brightness)
            if with_log_odds(&path.random, log_odds_of_jump(prior, change)):
                steps[t].flicker_rate = prior.jump.rate


cdef void move_brightness(Path *path) noexcept nogil:
    cdef const TrackPrior *prior = path.graph.prior
    cdef float growth[MAX_PARTICLES]
    cdef float stiffness = 2 * prior.flicker.rate
    cdef Transition f = Transition(0, 0, 0, 0)
    cdef float brightness
    cdef int t, j, chosen = 0
    cdef Step *step
    if path.count == 1:  # `shift_brightness` does the same
        return
    for t in range(path.count):
        step = &path.steps[t]
        line_up(path, &step.particles, brightness_information(prior, step) + stiffness)
        growth_of(path, &step.particles, growth)
        weigh_by_intensity(path, t, &step.particles, growth)
        brightness = step.spot.brightness
        for j in range(MAX_PARTICLES):
            step.particles.aim[j] = expected_brightness(prior, brightness + step.particles.x[j]) - brightness
        if t > 0:
            f.rate_x, f.shift_x = step.flicker_rate, path.steps[t - 1].spot.brightness - brightness
            step.transition = f
        filter_step(path, t)
    for t in range(path.count - 1, -1, -1):
        chosen = sample_backwards(path, t, chosen)
        step = &path.steps[t]
        set_brightness(prior, step.spot, step.spot.brightness + step.particles.x[chosen])


cdef void shift_brightness(Path *path) noexcept nogil:
    """Brighten or dim the whole run."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef float leak = 1 - prior.memory, before, here, change
    cdef float precision = 2 * prior.flicker.rate * (leak * leak * (path.count - 1) + (path.after != NULL))
    cdef float[MAX_PARTICLES] growth, total
    cdef Particles shifts
    cdef Step *steps = path.steps
    cdef int t, j
    precision += 2 * (prior.usual.spread.rate if path.before == NULL else prior.flicker.rate)
    for t in range(path.count):
        precision += brightness_information(prior, &steps[t])
    line_up(path, &shifts, precision)
    growth_of(path, &shifts, growth)
    for j in range(MAX_PARTICLES):
        total[j] = 0
    for t in range(1, path.count):
        before, here = steps[t - 1].spot.brightness, steps[t].spot.brightness
        for j in range(MAX_PARTICLES):
            change = here + shifts.x[j] - expected_brightness(prior, before + shifts.x[j])
            total[j] -= steps[t].flicker_rate * change * change
    for t in range(path.count):
        weigh_by_intensity(path, t, &shifts, growth)
        for j in range(MAX_PARTICLES):
            total[j] += shifts.log_weight[j]
    shifts.log_weight = total
    j = draw_particle(path, &shifts)
    for t in range(path.count):
        set_brightness(prior, steps[t].spot, steps[t].spot.brightness + shifts.x[j])


# Labels


cdef void draw_blinks(Path *path) noexcept nogil:
    cdef const TrackPrior *prior = path.graph.prior
    cdef const Spot *before
    cdef const Spot *after
    cdef Spot *spot
    cdef float[PHASES] weights
    cdef int t, k
    if prior.phase.step[<int>LIT][<int>LIT] == 1:
        return
    for t in range(path.count):
        spot, before, after = path.steps[t].spot, spot_before(path, t), spot_after(path, t)
        if before == NULL:  # tracks are born lit
            continue
        for k in range(PHASES):
            weights[k] = prior.phase.log_step[phase_of(before)][k]
            weights[k] += 0 if after == NULL else prior.phase.log_step[k][phase_of(after)]
        weights[<int>LIT] += likelihood_gain(path.steps[t].overlap, spot.intensity)
        weights[<int>LIT] += log_crowding(path.graph, spot.frame, spot.x, spot.y, path.run[t])
        if weights[<int>LIT] > max(weights[<int>DARK], weights[<int>DORMANT]) + 17:  # as `uniform` resolves
            set_phase(spot, LIT)
        else:
            to_weights(weights, PHASES)
            set_phase(spot, categorical(&path.random, weights, PHASES))


cdef void draw_states(Path *path) noexcept nogil:
    """Forward filtering, backward sampling. Which spots are directed is left to `update_links`."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef int t, k, j, zone, count = prior.state.count
    cdef float predicted
    cdef bint runs
    cdef float *weights
    cdef const Spot *after
    cdef Spot *spot
    if count == 1:
        return
    for t in range(path.count):
        spot, after, weights = path.steps[t].spot, spot_after(path, t), path.steps[t].filtered
        zone, runs = zone_at(prior, spot.x, spot.y), is_directed(&prior.motion, spot.state)
        for k in range(count):
            spot.state = k
            if is_directed(&prior.motion, k) != runs:
                weights[k] = -INFINITY
            elif after != NULL:
                weights[k] = prior.log_survival[zone][k] + log_step_moved(&prior.motion, spot, after, 0, 0)
            else:
                weights[k] = 0 if spot.frame == prior.last_frame else prior.log_death[zone][k]
        to_weights(weights, count)
        for k in range(count):
            if is_directed(&prior.motion, k) != runs:
                predicted = 0
            elif t > 0:
                predicted = 0
                for j in range(count):
                    predicted += path.steps[t - 1].filtered[j] * prior.state.step[j][k]
            elif path.before == NULL:
                predicted = prior.state.start[k]
            else:
                predicted = prior.state.step[path.before.state][k]
            weights[k] *= predicted
        predicted = 1e-37
        for k in range(count):
            predicted += weights[k]
        for k in range(count):
            weights[k] /= predicted
    for t in range(path.count - 1, -1, -1):
        after, weights = spot_after(path, t), path.steps[t].filtered
        if after != NULL:
            for k in range(count):
                weights[k] *= prior.state.step[k][after.state]
        path.steps[t].spot.state = categorical(&path.random, weights, count)
