"""A track's shapes and blur levels. docs/moves.md derives the steps, which keep each overlap current."""

from libc.math cimport logf
from libc.string cimport memset

from pytrack._core.kernels cimport Moments, Overlap, likelihood_gain
from pytrack._core.likelihood cimport measure, measure_moments, measure_size_moments
from pytrack._core.path cimport Step, log_brightness_between, log_end_brightness, spot_after, spot_before
from pytrack._core.prior cimport (
    BirthLaw, Markov, TrackPrior, birth_law_at, expected_brightness, intensity_slope, log_flicker, memory_at,
    set_brightness,
)
from pytrack._core.psf cimport BLUR_STEP
from pytrack._core.quadratic cimport MAX_VALUES, Quadratic, factorise, log_step, unwhiten
from pytrack._core.random cimport below, categorical, log_add, normal, uniform, with_log_odds
from pytrack._core.shape_prior cimport (
    SHAPE_FREEDOM, add_shape_prior, elongation_squares, log_shape, new_shape, short_size,
)
from pytrack._core.spots cimport Spot

cdef float BLUR_BRIGHTENING = 0.1  # a spot that is one level wider fits the same pixels with more light


cdef void update_shapes(Path *path) noexcept nogil:
    cdef int t
    if not path.graph.prior.shape.values:
        return
    for t in range(path.count):
        if path.steps[t].spot.lit:
            move_shape(path, t)
        else:
            new_shape(&path.graph.prior.shape, path.steps[t].spot, &path.random, True)
            path.steps[t].overlap = measure(path.graph.pixels, path.steps[t].spot)
    if path.graph.prior.blur.count > 1:
        move_levels(path)
        draw_levels(path)


# One spot's brightness and shape together


cdef double expand(Path *path, int t, const Spot *spot, Quadratic *form, Overlap *overlap) noexcept nogil:
    """The log density of step `t` with these values, and its Gauss-Newton expansion about them."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef const Spot *before = spot_before(path, t)
    cdef const Spot *after = spot_after(path, t)
    cdef const BirthLaw *birth = birth_law_at(prior, spot.brightness)
    cdef double intensity = spot.intensity, flicker = 2 * prior.flicker.rate, memory
    cdef double[4] scales = [intensity_slope(prior, spot.intensity), intensity, intensity, intensity]
    cdef int[4] moment = [0, 3, 4, 5]
    cdef Moments sums
    cdef int j, k
    if prior.shape.values == 1:
        measure_size_moments(path.graph.pixels, spot, &sums)
    else:
        measure_moments(path.graph.pixels, spot, True, &sums)
    overlap[0], form.count = Overlap(sums.match[0], sums.energy[0][0]), 1 + prior.shape.values
    for j in range(form.count):
        form.pull[j] = scales[j] * (sums.match[moment[j]] - intensity * sums.energy[0][moment[j]])
        for k in range(form.count):
            form.precision[j][k] = scales[j] * scales[k] * sums.energy[moment[j]][moment[k]]
    add_shape_prior(&prior.shape, spot, &form.pull[1], &form.precision[1][1], MAX_VALUES)
    if before == NULL:
        form.precision[0][0] += 2 * birth.spread.rate
        form.pull[0] -= 2 * birth.spread.rate * (spot.brightness - birth.mean)
    else:
        form.precision[0][0] += flicker
        form.pull[0] -= flicker * (spot.brightness - expected_brightness(prior, before.brightness))
    if after != NULL:
        memory = memory_at(prior, spot.brightness)
        form.precision[0][0] += flicker * memory * memory
        form.pull[0] += flicker * memory * (after.brightness - expected_brightness(prior, spot.brightness))
    factorise(form)
    return (
        likelihood_gain(overlap[0], intensity) + log_shape(&prior.shape, spot)
        + log_brightness_between(prior, before, spot.brightness, after)
    )


cdef void move_shape(Path *path, int t) noexcept nogil:
    """Far from the best fit a whole step is seldom reversible, so every other one goes halfway."""
    cdef Step *step = &path.steps[t]
    cdef Spot spot = step.spot[0]
    cdef Quadratic here, there
    cdef Overlap overlap
    cdef double change[4]
    cdef double share = 1 - 0.5 * below(&path.random, 2)
    cdef double log_ratio = -expand(path, t, &spot, &here, &step.overlap)
    cdef int j
    memset(change, 0, sizeof(change))
    for j in range(here.count):
        change[j] = share * here.pull[j] + normal(&path.random)
    unwhiten(&here, change)
    log_ratio -= log_step(&here, change, share)
    set_brightness(path.graph.prior, &spot, spot.brightness + change[0])
    spot.size += change[1]
    spot.stretch, spot.shear = spot.stretch + change[2], spot.shear + change[3]
    for j in range(here.count):
        change[j] = -change[j]
    log_ratio += expand(path, t, &spot, &there, &overlap)
    if logf(uniform(&path.random)) < log_ratio + log_step(&there, change, share):
        step.spot[0], step.overlap = spot, overlap


# Levels, with the sizes carried along


cdef inline Spot at_level(const TrackPrior *prior, const Spot *spot, int parity, int wider) noexcept nogil:
    """Levels are paired from `parity` on. One with no partner is paired with itself."""
    cdef Spot moved = spot[0]
    cdef int level = spot.blur - (spot.blur + parity) % 2 + wider
    if level != spot.blur and 0 <= level < prior.blur.count:
        moved.blur, moved.size = level, spot.size + BLUR_STEP * (level - spot.blur)
        set_brightness(prior, &moved, spot.brightness + BLUR_BRIGHTENING * (level - spot.blur))
    return moved


cdef inline float log_level_link(
    const TrackPrior *prior, const Spot *earlier, const Spot *later
) noexcept nogil:
    cdef float flicker = log_flicker(prior, earlier.brightness, later.brightness)
    return prior.blur.log_step[earlier.blur][later.blur] + flicker


cdef void move_levels(Path *path) noexcept nogil:
    """Each spot keeps its level or takes its partner: forward filtering, backward sampling."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef int t, j, k, parity = below(&path.random, 2)
    cdef Spot[2] options
    cdef Spot earlier
    cdef float[2] weights
    cdef Overlap overlap
    cdef Step *step
    for t in range(path.count):
        step = &path.steps[t]
        for k in range(2):
            options[k] = at_level(prior, step.spot, parity, k)
            overlap = step.overlap
            if options[k].blur != step.spot.blur:
                overlap = measure(path.graph.pixels, &options[k])
            step.match[k], step.energy[k] = overlap.match, overlap.energy
            step.filtered[k] = (
                likelihood_gain(overlap, options[k].intensity)
                - likelihood_gain(step.overlap, step.spot.intensity)
            ) * step.spot.lit + log_end_brightness(path, t, options[k].brightness)
            if t > 0:
                for j in range(2):
                    earlier = at_level(prior, path.steps[t - 1].spot, parity, j)
                    weights[j] = path.steps[t - 1].filtered[j] + log_level_link(prior, &earlier, &options[k])
                step.filtered[k] += log_add(weights[0], weights[1])
            elif path.before != NULL:
                step.filtered[k] += prior.blur.log_step[path.before.blur][options[k].blur]
            else:
                step.filtered[k] += prior.blur.log_start[options[k].blur]
            if t + 1 == path.count and path.after != NULL:
                step.filtered[k] += prior.blur.log_step[options[k].blur][path.after.blur]
        if options[0].blur == options[1].blur:
            step.filtered[1] = -1e20
    for t in range(path.count - 1, -1, -1):
        step = &path.steps[t]
        for k in range(2):
            options[k], weights[k] = at_level(prior, step.spot, parity, k), step.filtered[k]
            if t + 1 < path.count:
                weights[k] += log_level_link(prior, &options[k], step[1].spot)
        k = with_log_odds(&path.random, weights[1] - weights[0])
        step.spot[0], step.overlap = options[k], Overlap(step.match[k], step.energy[k])


# Levels, given the sizes


cdef void draw_levels(Path *path) noexcept nogil:
    """Forward filtering, backward sampling. The pixels play no part."""
    cdef const TrackPrior *prior = path.graph.prior
    cdef const Markov *chain = &prior.blur
    cdef float size, deviate, rest, chance, total, fall
    cdef float *weights
    cdef const Spot *after
    cdef int t, j, k
    for t in range(path.count):
        weights, total = path.steps[t].filtered, 0
        size = short_size(path.steps[t].spot)
        rest = <int>SHAPE_FREEDOM + elongation_squares(&prior.shape, path.steps[t].spot)
        for k in range(chain.count):
            if t > 0:
                chance = 0
                for j in range(chain.count):
                    chance += path.steps[t - 1].filtered[j] * chain.step[j][k]
            else:
                chance = chain.start[k] if path.before == NULL else chain.step[path.before.blur][k]
            deviate = (size - BLUR_STEP * k) / prior.shape.size_sd
            fall = rest / (rest + deviate * deviate)
            for _ in range((<int>SHAPE_FREEDOM + prior.shape.values) // 2):  # both are odd
                chance *= fall
            weights[k] = chance
            total += weights[k]
        for k in range(chain.count):
            weights[k] /= total + <float>1e-37
    for t in range(path.count - 1, -1, -1):
        after, weights = spot_after(path, t), path.steps[t].filtered
        if after != NULL:
            for k in range(chain.count):
                weights[k] *= chain.step[k][after.blur]
        path.steps[t].spot.blur = categorical(&path.random, weights, chain.count)
