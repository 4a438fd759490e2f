"""Particle Gibbs. docs/moves.md derives it.

Each frame's particles are the reference plus the differences `c[j] - c[k]` of a set of offsets `c`, with
`k` drawn uniformly. Any of them would have proposed the same set as likely, so they are weighed by the
target alone. A scale may depend on anything that the particles of a frame have in common.
"""

import numpy as np

from libc.math cimport sqrtf
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc

from pytrack._core.kernels cimport Frame, Shape, likelihood_gain
from pytrack._core.likelihood cimport Pixels, frame_at, paint, position_information, prefetch
from pytrack._core.motion cimport log_step_moved, set_transition, step_spread
from pytrack._core.normal cimport log_normal
from pytrack._core.prior cimport (
    INTERIOR, ZONE_MARGIN, TrackPrior, intensity_of, intensity_slope, log_birth_place, log_flicker,
    set_brightness, zone_at,
)
from pytrack._core.psf cimport shape_at, shape_of
from pytrack._core.random cimport (
    below, categorical, random_stream, shuffle, to_weights, uniform, with_log_odds,
)
from pytrack._core.spots cimport NONE
from pytrack._core.velocities cimport redraw_velocities
from pytrack._core.window cimport Window, follow_in_grid, neighbour, spot_at

cdef enum:
    OFFSETS = 2048  # in the tables below; any run of them is well spread

cdef float[OFFSETS + MAX_PARTICLES] OFFSET_X, OFFSET_Y, OFFSET_LINE, OFFSET_WIDER
cdef float OFFSET_SPAN = 5.6      # no two offsets are further apart
cdef float PLANE_SCALE = 1.4    # the offsets' sd over the posterior's, for the largest mean jump
cdef float LINE_SCALE = 1.7
cdef float BLUR_BRIGHTENING = 0.1  # a wider spot fits the same pixels with more light


cdef fill_offsets():
    """Additive recurrences, which fill the plane and the line evenly, mapped to bell shapes."""
    index = np.arange(OFFSETS + MAX_PARTICLES)
    radius = np.sqrt(-2 * np.log(1 - 0.98 * (index * 0.7548776662 % 1)))
    angle = 2 * np.pi * index * 0.5698402910
    line = 0.02 + 0.96 * (index * 0.6180339887 % 1)
    for i in index:
        OFFSET_X[i], OFFSET_Y[i] = radius[i] * np.cos(angle[i]), radius[i] * np.sin(angle[i])
        OFFSET_LINE[i], OFFSET_WIDER[i] = 0.6 * np.log(line[i] / (1 - line[i])), i % 2


fill_offsets()


def update_tracks(Window window not None, uint64_t seed, int particles, int extra_passes=1):
    """Redraw every track's positions, brightness and labels within the window, in a fresh order."""
    cdef SpotGraph *graph = &window.graph
    cdef Path path
    cdef int index, count = 0
    if not 2 <= particles <= MAX_PARTICLES:
        raise ValueError(f"particle Gibbs takes 2 to {MAX_PARTICLES} particles")
    if not open_path(&path, graph, particles):
        raise MemoryError
    path.random, path.extra_passes = random_stream(seed, 0), max(extra_passes, 0)
    with nogil:
        for index in range(graph.used):
            if graph.nodes[index].bucket != NONE and starts_run(graph, index):
                graph.order[count] = index
                count += 1
        shuffle(&path.random, graph.order, count)
        for index in range(count):
            update_track(&path, graph.order[index])
    close_path(&path)


cdef inline bint starts_run(const SpotGraph *graph, int index) noexcept nogil:
    cdef int frame = spot_at(graph, index).frame
    return graph.begin <= frame < graph.end and (frame == graph.begin or neighbour(graph, index, -1) == NONE)


cdef bint open_path(Path *path, SpotGraph *graph, int particles) noexcept nogil:
    cdef size_t frames = graph.stop - graph.first
    path.graph, path.particles, path.extra_passes = graph, particles, 1
    path.run = <int *>malloc(frames * sizeof(int))
    path.steps = <Step *>calloc(frames, sizeof(Step))
    path.velocities = <Velocity *>malloc(frames * sizeof(Velocity))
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


cdef inline Spot *spot_before(const Path *path, int t) noexcept nogil:
    return path.steps[t - 1].spot if t > 0 else path.before


cdef inline Spot *spot_after(const Path *path, int t) noexcept nogil:
    return path.steps[t + 1].spot if t + 1 < path.count else path.after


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


# Positions and blur


cdef void move_positions(Path *path, bint is_first_pass) noexcept nogil:
    """Leaves the track's light in the residual, and each step's overlap up to date."""
    cdef SpotGraph *graph = path.graph
    cdef bint with_blur = graph.prior.blur.count > 1 and is_first_pass
    cdef int t, chosen = 0
    cdef Step *step
    for t in range(path.count):
        step = &path.steps[t]
        if is_first_pass and t + 1 < path.count:
            prefetch(graph.pixels, step[1].spot)
        if is_first_pass and step.spot.lit:
            paint(graph.pixels, step.spot, -step.spot.intensity)
        scatter(path, t, with_blur)
        weigh_by_pixels(path, step, with_blur)
        weigh_by_place(path, t)
        if t > 0:
            step.transition = position_transition(graph.prior, step - 1, step, with_blur)
        if t == 0 or t + 1 == path.count:
            weigh_by_ends(path, t, with_blur)
        filter_step(path, t)
    for t in range(path.count - 1, -1, -1):
        chosen = sample_backwards(path, t, chosen)
        step = &path.steps[t]
        take_position(step, &step.particles, chosen)
        if with_blur:
            step.spot.blur = step.narrow + <int>step.particles.wider[chosen]
            set_brightness(
                graph.prior, step.spot, brightness_at(graph.prior, step, step.spot.blur - step.narrow)
            )


cdef inline void take_position(Step *step, const Particles *particles, int chosen) noexcept nogil:
    step.spot.x += particles.x[chosen]
    step.spot.y += particles.y[chosen]
    step.overlap = Overlap(step.match[chosen], step.energy[chosen])


cdef inline float brightness_at(const TrackPrior *prior, const Step *step, int wider) noexcept nogil:
    return step.narrow_brightness + (wider * BLUR_BRIGHTENING if prior.is_positive else 0)


cdef inline int level_at(const TrackPrior *prior, const Step *step, int wider) noexcept nogil:
    """Clipped to the levels that exist; `weigh_by_pixels` rules out the particles beyond."""
    return max(0, min(step.narrow + wider, prior.blur.count - 1))


cdef inline void scatter(Path *path, int t, bint with_blur) noexcept nogil:
    cdef const TrackPrior *prior = path.graph.prior
    cdef Step *step = &path.steps[t]
    cdef Spot *spot = step.spot
    cdef const Spot *before = spot_before(path, t)
    cdef int j, first = below(&path.random, OFFSETS), own = first + below(&path.random, path.particles)
    cdef int wider = <int>OFFSET_WIDER[own] if with_blur else 0
    step.narrow = spot.blur - wider
    step.narrow_brightness = spot.brightness - (wider * BLUR_BRIGHTENING if prior.is_positive else 0)

    cdef float precision = 0.02  # so that a lone spot with no light takes finite steps
    if spot.lit:
        precision += position_information(
            path.graph.pixels, shape_at(&path.graph.pixels.psf, level_at(prior, step, 0)),
            intensity_of(prior, step.narrow_brightness) if with_blur else spot.intensity,
        )
    if before != NULL:
        precision += step_spread(&prior.motion, before).rate
    if spot_after(path, t) != NULL:
        precision += step_spread(&prior.motion, spot).rate
    cdef float scale = PLANE_SCALE / sqrtf(precision), own_x = OFFSET_X[own], own_y = OFFSET_Y[own]
    for j in range(MAX_PARTICLES):
        step.particles.x[j] = scale * (OFFSET_X[first + j] - own_x)
        step.particles.y[j] = scale * (OFFSET_Y[first + j] - own_y)
        step.particles.wider[j] = OFFSET_WIDER[first + j] * with_blur
    step.reach = scale * OFFSET_SPAN


cdef inline void weigh_by_pixels(Path *path, Step *step, bint with_blur) noexcept nogil:
    """Dark spots are scored too, for `draw_blinks`."""
    cdef Pixels *pixels = path.graph.pixels
    cdef const TrackPrior *prior = path.graph.prior
    cdef const Spot *spot = step.spot
    cdef Frame frame = frame_at(pixels, spot.frame)
    cdef const Shape *shapes[MAX_PARTICLES]
    cdef float[MAX_PARTICLES] x, y
    cdef float intensities[2]
    cdef float centre_x = spot.x, centre_y = spot.y, intensity = spot.intensity * spot.lit
    cdef int j, wider
    for j in range(MAX_PARTICLES):
        x[j], y[j] = centre_x + step.particles.x[j], centre_y + step.particles.y[j]
        shapes[j] = shape_of(&pixels.psf, spot)
    if with_blur:
        for j in range(path.particles):
            shapes[j] = shape_at(&pixels.psf, level_at(prior, step, <int>step.particles.wider[j]))
    pixels.kernels.score(&frame, path.particles, shapes, x, y, step.match, step.energy)
    pixels.patches += path.particles
    if not with_blur:
        for j in range(MAX_PARTICLES):
            step.particles.log_weight[j] = gain_of(intensity, step.match[j], step.energy[j])
        return
    for wider in range(2):
        intensities[wider] = intensity_of(prior, brightness_at(prior, step, wider)) * spot.lit
    for j in range(path.particles):
        wider = <int>step.particles.wider[j]
        if 0 <= step.narrow + wider < prior.blur.count:
            step.particles.log_weight[j] = gain_of(intensities[wider], step.match[j], step.energy[j])
        else:
            step.particles.log_weight[j] = -1e25


cdef inline void weigh_by_place(Path *path, int t) noexcept nogil:
    """Births, survival and death depend on where the spot is, near the field's edge or in a cloud."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef Step *step = &path.steps[t]
    cdef const Spot *spot = step.spot
    cdef bint is_born = spot_before(path, t) == NULL, survives = spot_after(path, t) != NULL
    cdef float x, y
    cdef int j
    if step.reach < ZONE_MARGIN and zone_at(prior, spot.x, spot.y) == INTERIOR:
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


cdef inline Transition position_transition(
    const TrackPrior *prior, const Step *earlier, const Step *later, bint with_blur
) noexcept nogil:
    cdef Transition f
    cdef int i, j
    set_transition(&prior.motion, earlier.spot, later.spot, &f)
    for i in range(2):
        for j in range(2):
            f.marks[i][j] = 0
            if with_blur:
                f.marks[i][j] = prior.blur.log_step[level_at(prior, earlier, i)][level_at(prior, later, j)]
                f.marks[i][j] += log_flicker(
                    prior, brightness_at(prior, earlier, i), brightness_at(prior, later, j)
                )
    return f


cdef void weigh_by_ends(Path *path, int t, bint with_blur) noexcept nogil:
    """The first step's birth or link from a frozen spot, and the last step's link to one."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef Step *step = &path.steps[t]
    cdef Particles *particles = &step.particles
    cdef const Spot *after = path.after if t + 1 == path.count else NULL
    cdef float brightness, weight
    cdef int j, level
    for j in range(path.particles):
        weight = 0
        if t == 0 and path.before != NULL:
            weight += log_step_moved(&prior.motion, path.before, step.spot, particles.x[j], particles.y[j])
        if after != NULL:
            weight += log_step_moved(&prior.motion, step.spot, after, -particles.x[j], -particles.y[j])
        if with_blur:
            level = level_at(prior, step, <int>particles.wider[j])
            brightness = brightness_at(prior, step, <int>particles.wider[j])
            weight += log_end_brightness(path, t, brightness)
            if t == 0 and path.before != NULL:
                weight += prior.blur.log_step[path.before.blur][level]
            elif t == 0:
                weight += prior.blur.log_start[level]
            if after != NULL:
                weight += prior.blur.log_step[level][after.blur]
        particles.log_weight[j] += weight


cdef void shift_positions(Path *path) noexcept nogil:
    """Move a nearly still track as a whole, since its frames hold each other in place."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef float information = 0, stiffness = 0
    cdef Step *step
    cdef int t, j
    for t in range(path.count):
        step = &path.steps[t]
        information += step.spot.lit * position_information(
            path.graph.pixels, shape_of(&path.graph.pixels.psf, step.spot), step.spot.intensity
        )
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
        shifts.wider[j] = shifts.log_weight[j] = 0
    for t in range(path.count):
        step = &path.steps[t]
        step.particles, step.reach = shifts, scale * OFFSET_SPAN
        weigh_by_pixels(path, step, False)
        weigh_by_place(path, t)
        if t == 0 or t + 1 == path.count:
            weigh_by_ends(path, t, False)
        for j in range(path.particles):
            shifts.log_weight[j] += step.particles.log_weight[j] - step.particles.log_weight[own - first]
    j = draw_particle(path, &shifts)
    for t in range(path.count):
        take_position(&path.steps[t], &shifts, j)


# Brightness: given the positions, its likelihood is a parabola, and needs no pixels


cdef inline float log_end_brightness(const Path *path, int t, float brightness) noexcept nogil:
    cdef const TrackPrior *prior = path.graph.prior
    cdef float density = 0
    if t == 0 and path.before != NULL:
        density += log_flicker(prior, path.before.brightness, brightness)
    elif t == 0:
        density += log_normal(&prior.birth_spread, brightness - prior.birth_brightness)
    if t + 1 == path.count and path.after != NULL:
        density += log_flicker(prior, brightness, path.after.brightness)
    return density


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
        particles.y[j] = particles.wider[j] = 0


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


cdef void move_brightness(Path *path) noexcept nogil:
    cdef const TrackPrior *prior = path.graph.prior
    cdef float growth[MAX_PARTICLES]
    cdef float stiffness = 2 * prior.flicker.rate
    cdef Transition f = Transition(prior.flicker.rate, 0, 0, 0, prior.memory, [[0, 0], [0, 0]])
    cdef int t, chosen = 0
    cdef Step *step
    if path.count == 1:  # `shift_brightness` does the same
        return
    for t in range(path.count):
        step = &path.steps[t]
        line_up(path, &step.particles, brightness_information(prior, step) + stiffness)
        growth_of(path, &step.particles, growth)
        weigh_by_intensity(path, t, &step.particles, growth)
        if t > 0:
            f.shift_x = prior.offset + prior.memory * path.steps[t - 1].spot.brightness - step.spot.brightness
            step.transition = f
        filter_step(path, t)
    for t in range(path.count - 1, -1, -1):
        chosen = sample_backwards(path, t, chosen)
        step = &path.steps[t]
        set_brightness(prior, step.spot, step.spot.brightness + step.particles.x[chosen])


cdef void shift_brightness(Path *path) noexcept nogil:
    """Brighten or dim the whole run."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef float leak = 1 - prior.memory, surprise = 0
    cdef float precision = 2 * prior.flicker.rate * (leak * leak * (path.count - 1) + (path.after != NULL))
    cdef float[MAX_PARTICLES] growth, total
    cdef Particles shifts
    cdef Step *steps = path.steps
    cdef int t, j
    precision += 2 * (prior.birth_spread.rate if path.before == NULL else prior.flicker.rate)
    for t in range(path.count):
        precision += brightness_information(prior, &steps[t])
        if t > 0:
            surprise += steps[t].spot.brightness - prior.offset - prior.memory * steps[t - 1].spot.brightness
    line_up(path, &shifts, precision)
    growth_of(path, &shifts, growth)
    for j in range(MAX_PARTICLES):
        total[j] = (
            -prior.flicker.rate * leak * shifts.x[j] * (2 * surprise + (path.count - 1) * leak * shifts.x[j])
        )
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
    cdef const Spot *other
    cdef Spot *spot
    cdef double log_odds
    cdef int t
    if prior.lit.step[1][0] == 0:
        return
    for t in range(path.count):
        spot = path.steps[t].spot
        log_odds = likelihood_gain(path.steps[t].overlap, spot.intensity)
        other = spot_before(path, t)
        if other == NULL:  # tracks are born lit
            continue
        log_odds += prior.lit.log_step[other.lit][1] - prior.lit.log_step[other.lit][0]
        other = spot_after(path, t)
        if other != NULL:
            log_odds += prior.lit.log_step[1][other.lit] - prior.lit.log_step[0][other.lit]
        spot.lit = with_log_odds(&path.random, log_odds)


cdef void draw_states(Path *path) noexcept nogil:
    """Forward filtering, backward sampling."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef int t, k, j, zone, count = prior.state.count
    cdef float predicted
    cdef float *weights
    cdef const Spot *after
    cdef Spot *spot
    if count == 1:
        return
    for t in range(path.count):
        spot, after, weights = path.steps[t].spot, spot_after(path, t), path.steps[t].filtered
        zone = zone_at(prior, spot.x, spot.y)
        for k in range(count):
            spot.state = k
            if after != NULL:
                weights[k] = prior.log_survival[zone][k] + log_step_moved(&prior.motion, spot, after, 0, 0)
            else:
                weights[k] = 0 if spot.frame == prior.last_frame else prior.log_death[zone][k]
        to_weights(weights, count)
        for k in range(count):
            if t > 0:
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
