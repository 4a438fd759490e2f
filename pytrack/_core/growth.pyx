"""New spots from the matched filter's peaks or from the prior, and their links."""

from libc.math cimport exp, expf, log, logf
from libc.string cimport memcmp

from pytrack._core.cells cimport (
    MAX_PEAKS, add_spot, fits, link, never, owns, room_for, unlink, velocities_of,
)
from pytrack._core.fitting cimport PositionPrior, fit_spot
from pytrack._core.kernels cimport Box, Frame, Peak, Shape, Slopes, likelihood_gain
from pytrack._core.likelihood cimport Pixels, frame_at, whole_frame
from pytrack._core.motion cimport (
    Disc, Forecast, Motion, clear_velocity, disc_ahead, forecast, longest_reach, move_on, step_spread,
)
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.prior cimport (
    TrackPrior, brightness_of, draw_brightness, expected_brightness, intensity_of, intensity_slope, link_gain,
    log_birth_place, log_cloud, log_marks, set_brightness,
)
from pytrack._core.psf cimport shape_of, width_of
from pytrack._core.random cimport below, categorical, normal, to_weights, uniform
from pytrack._core.shape_prior cimport new_shape, set_usual_shape
from pytrack._core.spots cimport LIT, NONE, PHASES, phase_of, set_phase
from pytrack._core.window cimport (
    MAX_NEIGHBOURS, Node, everywhere, in_box, neighbour, spot_at, spots_in_box, spots_near,
)

cdef float PEAK_REACH = 2.5      # spot widths: a peak proposes no further than this
cdef float WIDENING = 1.3        # of a fit's variances, so that its tails cover the posterior's
cdef float ANCHOR_LOG_WEIGHT = 1  # of a track that ends right beside a new spot, against none
cdef float MAX_PERSISTENCE = 0.95  # growth may stop anywhere, however sure survival is


cdef struct Guess:
    float x, y, brightness
    Normal spread[3]
    bint is_first            # then the position's prior is the birth density, and the first two are unused


cdef struct Fit:
    float centre[3]          # x, y, brightness
    Normal spread[3]
    float acceptance         # the hypothesis test: min(1, odds that the peak is a spot)


cdef Guess guess_next(const TrackPrior *prior, const Walker *walker, int state) noexcept nogil:
    """The prior's forecast of the next spot, whose motion state is `state`."""
    cdef Forecast place = forecast(&prior.motion, walker, state)
    cdef Guess guess
    guess.x, guess.y, guess.spread[0], guess.spread[1] = place.x, place.y, place.spread[0], place.spread[1]
    guess.brightness, guess.spread[2] = expected_brightness(prior, walker.spot.brightness), prior.flicker
    guess.is_first = False
    return guess


# From the matched filter


cdef inline Box overlap_of(Box a, Box b) noexcept nogil:
    return Box(max(a.left, b.left), max(a.top, b.top), min(a.right, b.right), min(a.bottom, b.bottom))


cdef inline int clamped(float position) noexcept nogil:
    return <int>min(max(position, <float>-1e6), <float>1e6)


cdef inline Spot with_usual_shape(const Cell *cell, const Spot *spot) noexcept nogil:
    """Peaks are sought and fitted in the usual shape of a spot's level, whatever shape it draws."""
    cdef Spot usual = spot[0]
    set_usual_shape(&cell.graph.prior.shape, &usual)
    return usual


cdef void find_peaks(Cell *cell, const Spot *spot, const Guess *guess) noexcept nogil:
    """In the spot's frame and at its level: anywhere in the cell for a first spot, else near the guess."""
    cdef Pixels *pixels = cell.graph.pixels
    cdef Frame frame = frame_at(pixels, spot.frame)
    cdef Spot usual = with_usual_shape(cell, spot)
    cdef Shape shape = shape_of(&pixels.psf, &usual)
    cdef Box box = overlap_of(room_for(cell, &usual), whole_frame(pixels))
    cdef float dx, dy
    cell.peak_box = box
    if not guess.is_first:
        dx, dy = 4 * guess.spread[0].sd + 1, 4 * guess.spread[1].sd + 1
        box = overlap_of(box, Box(
            clamped(guess.x - dx), clamped(guess.y - dy), clamped(guess.x + dx) + 2, clamped(guess.y + dy) + 2
        ))
    cell.peak_count = pixels.kernels.find_peaks(
        &frame, &shape, box, cell.peak_threshold[not guess.is_first], cell.filter_scratch, cell.peaks,
        MAX_PEAKS,
    )


cdef Fit fit_peak(Cell *cell, const Spot *template, const Guess *guess, Peak peak) noexcept nogil:
    """The Laplace approximation of a spot at the peak, after two Gauss-Newton steps."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef PositionPrior position_prior = PositionPrior(guess.x, guess.y, [0, 0])
    cdef Spot spot = with_usual_shape(cell, template)
    cdef Fit fit
    cdef int axis
    spot.x, spot.y = peak.x, peak.y
    if not guess.is_first:
        for axis in range(2):
            position_prior.precision[axis] = 2 * guess.spread[axis].rate
    cdef Slopes sums = fit_spot(cell.graph.pixels, &spot, cell.peak_box, &position_prior, 2)

    cdef float brightness = brightness_of(prior, max(spot.intensity, <float>1.3 * prior.floor))
    cdef float intensity, slope, precision = 1, pull = 2 * guess.spread[2].rate
    for _ in range(3):
        intensity = intensity_of(prior, brightness)
        slope = intensity_slope(prior, intensity)
        precision = slope * slope * sums.overlap.energy + pull
        brightness += (
            slope * (sums.overlap.match - intensity * sums.overlap.energy)
            - pull * (brightness - guess.brightness)
        ) / precision
    intensity = intensity_of(prior, brightness)
    fit.centre[0], fit.centre[1], fit.centre[2] = spot.x, spot.y, brightness
    fit.spread[2] = make_normal(WIDENING / precision)
    for axis in range(2):
        precision = intensity * intensity * sums.energy[axis] + position_prior.precision[axis] + <float>0.3
        fit.spread[axis] = make_normal(WIDENING / precision)

    cdef double log_odds = likelihood_gain(sums.overlap, intensity)
    log_odds += log_normal(&guess.spread[2], brightness - guess.brightness)
    if guess.is_first:
        log_odds += log_birth_place(prior, spot.frame, spot.x, spot.y)
    else:
        log_odds += log_normal(&guess.spread[0], spot.x - guess.x)
        log_odds += log_normal(&guess.spread[1], spot.y - guess.y)
        log_odds += prior.log_survival[0][spot.state] - prior.log_death[0][spot.state]
    for axis in range(3):
        log_odds -= fit.spread[axis].log_height
    fit.acceptance = expf(log_odds) if log_odds < 0 else 1
    return fit


cdef inline bint is_near(const Cell *cell, const Spot *spot, Peak peak) noexcept nogil:
    cdef Spot usual = with_usual_shape(cell, spot)
    cdef float reach = PEAK_REACH * width_of(&cell.graph.pixels.psf, &usual)
    return (spot.x - peak.x) * (spot.x - peak.x) + (spot.y - peak.y) * (spot.y - peak.y) < reach * reach


cdef int draw_at_a_peak(Cell *cell, Spot *spot, const Guess *guess) noexcept nogil:
    """1 for a spot, 0 if there is no peak or its test fails, -1 for a spot too far from its peak to count."""
    if cell.peak_count == 0:
        return 0
    cdef Peak peak = cell.peaks[below(&cell.random, cell.peak_count)]
    cdef Fit fit = fit_peak(cell, spot, guess, peak)
    if not uniform(&cell.random) < fit.acceptance:
        return 0
    spot.x = fit.centre[0] + fit.spread[0].sd * normal(&cell.random)
    spot.y = fit.centre[1] + fit.spread[1].sd * normal(&cell.random)
    set_brightness(cell.graph.prior, spot, fit.centre[2] + fit.spread[2].sd * normal(&cell.random))
    return 1 if is_near(cell, spot, peak) else -1


cdef double log_peak_density(Cell *cell, const Spot *spot, const Guess *guess) noexcept nogil:
    cdef double density = 0
    cdef Fit fit
    cdef int k
    for k in range(cell.peak_count):
        if is_near(cell, spot, cell.peaks[k]):
            fit = fit_peak(cell, spot, guess, cell.peaks[k])
            density += fit.acceptance * exp(
                log_normal(&fit.spread[0], spot.x - fit.centre[0])
                + log_normal(&fit.spread[1], spot.y - fit.centre[1])
                + log_normal(&fit.spread[2], spot.brightness - fit.centre[2])
            )
    return log(density / cell.peak_count) if density > 0 else never()


cdef double chance_of_a_peak(Cell *cell, const Spot *template, const Guess *guess) noexcept nogil:
    cdef double chance = 0
    cdef int k
    for k in range(cell.peak_count):
        chance += fit_peak(cell, template, guess, cell.peaks[k]).acceptance / cell.peak_count
    return chance


# A track's first spot


cdef double first_labels(Cell *cell, Spot *spot, bint draw) noexcept nogil:
    """And the shape. Blur is as often uniform as from the prior, so that a level can come back."""
    cdef const TrackPrior *prior = cell.graph.prior
    if draw:
        spot.state = categorical(&cell.random, prior.state.start, prior.state.count)
        spot.blur = categorical(&cell.random, prior.blur.start, prior.blur.count)
        if below(&cell.random, 2):
            spot.blur = below(&cell.random, prior.blur.count)
        set_phase(spot, LIT)
        clear_velocity(spot)
        set_usual_shape(&prior.shape, spot)
    if not spot.lit:
        return never()
    return (
        prior.state.log_start[spot.state] + new_shape(&prior.shape, spot, &cell.random, draw)
        + logf((prior.blur.start[spot.blur] + <float>1 / prior.blur.count) / 2)
    )


cdef double first_brightness(Cell *cell, Spot *spot, bint draw) noexcept nogil:
    cdef const TrackPrior *prior = cell.graph.prior
    if draw:
        set_brightness(prior, spot, prior.usual.mean + prior.usual.spread.sd * normal(&cell.random))
    return log_normal(&prior.usual.spread, spot.brightness - prior.usual.mean)


cdef double first_place_by_prior(Cell *cell, Spot *spot, bint draw) noexcept nogil:
    cdef const TrackPrior *prior = cell.graph.prior
    cdef Frame frame = cell.graph.pixels.first_frame
    if prior.has_cloud:
        if draw:
            spot.x = prior.cloud_x + prior.cloud.sd * normal(&cell.random)
            spot.y = prior.cloud_y + prior.cloud.sd * normal(&cell.random)
        return log_cloud(prior, spot.x, spot.y)
    cdef int margin = prior.zone_margin
    cdef Box box = overlap_of(
        room_for(cell, spot), Box(-margin, -margin, frame.width + margin, frame.height + margin)
    )
    if box.right <= box.left or box.bottom <= box.top:
        return never()
    if draw:
        spot.x = box.left - <float>0.5 + (box.right - box.left) * uniform(&cell.random)
        spot.y = box.top - <float>0.5 + (box.bottom - box.top) * uniform(&cell.random)
    if not in_box(box, spot.x, spot.y):  # a track can walk further out than a first spot is drawn
        return never()
    return -log(<double>(box.right - box.left) * (box.bottom - box.top))


cdef double first_spot(Cell *cell, Spot *spot, bint draw) noexcept nogil:
    """In the frame that `spot` names."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef double density = first_labels(cell, spot, draw)
    cdef Guess guess
    if cell.guided:
        guess.x, guess.y, guess.is_first = 0, 0, True
        guess.brightness, guess.spread[2] = prior.usual.mean, prior.usual.spread
        find_peaks(cell, spot, &guess)
        if draw and draw_at_a_peak(cell, spot, &guess) != 1:
            return never()
        density += log_peak_density(cell, spot, &guess)
    else:
        density += first_place_by_prior(cell, spot, draw)
        density += first_brightness(cell, spot, draw)
    return density if density > never() and fits(cell, spot) else never()


# Later spots


cdef double step_by_prior(Cell *cell, Walker *walker, Spot *spot, bint draw) noexcept nogil:
    cdef const TrackPrior *prior = cell.graph.prior
    cdef const Spot *last = &walker.spot
    if draw:
        spot[0] = last[0]
        spot.frame += walker.direction
        spot.state = categorical(&cell.random, prior.state.step[last.state], prior.state.count)
        spot.blur = categorical(&cell.random, prior.blur.step[last.blur], prior.blur.count)
        set_phase(spot, categorical(&cell.random, prior.phase.step[phase_of(last)], PHASES))
    cdef Guess guess = guess_next(prior, walker, spot.state)
    if draw:
        spot.x = guess.x + guess.spread[0].sd * normal(&cell.random)
        spot.y = guess.y + guess.spread[1].sd * normal(&cell.random)
        set_brightness(prior, spot, draw_brightness(prior, last.brightness, &cell.random))
    cdef double density = log_marks(prior, last, spot) + new_shape(&prior.shape, spot, &cell.random, draw)
    density += log_normal(&guess.spread[0], spot.x - guess.x) + log_normal(&guess.spread[1], spot.y - guess.y)
    move_on(&prior.motion, walker, spot)
    return density if fits(cell, spot) else never()


cdef double grow(Cell *cell, Walker *walker, Spot *path, int *count, bint draw) noexcept nogil:
    """Spots after the walker's until growth stops. Guided growth is lit and keeps the walker's labels."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef double density = 0, persistence
    cdef int k = 0, outcome
    cdef bint goes_on
    cdef Guess guess
    cdef Spot template
    while cell.begin <= walker.spot.frame + walker.direction < cell.end and density > never():
        persistence = min(prior.survival[0][walker.spot.state], MAX_PERSISTENCE)
        goes_on = uniform(&cell.random) < persistence if draw else k < count[0]
        if not cell.guided:
            if not goes_on:
                density += log(1 - persistence)
                break
            density += log(persistence) + step_by_prior(cell, walker, &path[k], draw)
            k += 1
            continue
        template = walker.spot
        template.frame += walker.direction
        set_phase(&template, LIT)
        guess = guess_next(prior, walker, template.state)
        find_peaks(cell, &template, &guess)
        if draw and goes_on:
            path[k] = template
            outcome = draw_at_a_peak(cell, &path[k], &guess)
            if outcome < 0:
                return never()
            goes_on = outcome
        if not goes_on:
            density += log(1 - persistence * chance_of_a_peak(cell, &template, &guess))
            break
        density += new_shape(&prior.shape, &path[k], &cell.random, draw)
        if not (
            path[k].lit and path[k].state == template.state and path[k].blur == template.blur
            and fits(cell, &path[k])
        ):
            return never()
        density += log(persistence) + log_peak_density(cell, &path[k], &guess)
        move_on(&prior.motion, walker, &path[k])
        k += 1
    count[0] = k
    return density


cdef void add_path(Cell *cell, int anchor, int direction, int count) noexcept nogil:
    """Put the cell's path in the graph, from `anchor` on, and its slots in the cell's run."""
    cdef int k
    for k in range(count):
        cell.run[k] = add_spot(cell, &cell.path[k])
        link(cell, anchor, cell.run[k], direction)
        anchor = cell.run[k]


cdef double path_velocities(Cell *cell, int direction, int count, bint draw) noexcept nogil:
    """For the cell's run, which is in the order of growth."""
    cdef int k
    cdef int *run = cell.run
    if direction < 0:
        run += count
        for k in range(count):
            run[k] = cell.run[count - 1 - k]
    return velocities_of(cell, run, count, draw)


# Links


cdef int free_ends(const Cell *cell, const Spot *spot, int direction, float slack, int *found) noexcept nogil:
    """The cell's spots one frame on that are free to link to this one, within a step plus `slack` px."""
    cdef const Motion *motion = &cell.graph.prior.motion
    cdef int k, count = 0, frame = spot.frame + direction
    if not cell.graph.first <= frame < cell.graph.stop:
        return 0
    cdef Disc disc = disc_ahead(motion, spot, direction, longest_reach(motion) + slack)
    for k in range(spots_near(cell.graph, frame, disc.x, disc.y, disc.radius, found)):
        if owns(cell, found[k]) and neighbour(cell.graph, found[k], -direction) == NONE:
            found[count] = found[k]
            count += 1
    return count


cdef double choose(
    Cell *cell, const int *options, float *log_weights, int count, int *chosen, bint draw
) noexcept nogil:
    """One of the options, by weight."""
    cdef int k
    to_weights(log_weights, count)
    if draw:
        chosen[0] = options[categorical(&cell.random, log_weights, count)]
    for k in range(count):
        if options[k] == chosen[0]:
            return log(log_weights[k])
    return never()


cdef double attach(Cell *cell, int index, int direction, bint draw) noexcept nogil:
    """Link a spot to a free end or to none, by their posterior odds. Evaluating cuts the link it has."""
    cdef int options[MAX_NEIGHBOURS + 1]
    cdef float log_weights[MAX_NEIGHBOURS + 1]
    cdef const Spot *spot = spot_at(cell.graph, index)
    cdef const Spot *other
    cdef int k, chosen = neighbour(cell.graph, index, direction)
    unlink(cell, index, direction)
    cdef int count = free_ends(cell, spot, direction, 0, options)
    for k in range(count):
        other = spot_at(cell.graph, options[k])
        log_weights[k] = link_gain(cell.graph.prior, spot, other) if direction > 0 else link_gain(
            cell.graph.prior, other, spot
        )
    options[count], log_weights[count] = NONE, 0
    cdef double density = choose(cell, options, log_weights, count + 1, &chosen, draw)
    if draw:
        link(cell, index, chosen, direction)
    return density


cdef double choose_anchor(
    Cell *cell, const Spot *host, int direction, int taken, int *anchor, bint draw
) noexcept nogil:
    """The track that a new spot continues: one that ends near the host and is not taken, or none."""
    cdef const Motion *motion = &cell.graph.prior.motion
    cdef const Spot *end
    cdef Disc aim
    cdef int options[MAX_NEIGHBOURS + 1]
    cdef float log_weights[MAX_NEIGHBOURS + 1]
    cdef float width = width_of(&cell.graph.pixels.psf, host), dx, dy
    cdef int k, count = free_ends(cell, host, -direction, 1.5 * width, options)
    for k in range(count):
        end = spot_at(cell.graph, options[k])
        aim = disc_ahead(motion, end, direction, 0)
        dx, dy = aim.x - host.x, aim.y - host.y
        log_weights[k] = ANCHOR_LOG_WEIGHT - (dx * dx + dy * dy) / (
            4 * (width * width + step_spread(motion, end).variance)
        )
        if options[k] == taken:
            log_weights[k] = -1000
    options[count], log_weights[count] = NONE, 0
    return choose(cell, options, log_weights, count + 1, anchor, draw)


cdef int gather(const Cell *cell, int first, int stop, Test test, int direction) noexcept nogil:
    """The tile's spots in these frames that pass the test, left in the graph's scratch."""
    cdef int *found = cell.graph.order
    cdef int frame, k, start, count = 0
    cdef const Node *node
    cdef Box tile = cell.tile, plane = everywhere()
    if 2 * (stop - first) > cell.graph.stop - cell.graph.first and memcmp(&tile, &plane, sizeof(Box)) == 0:
        # One cell over most of the window: its spots are fewer than its buckets.
        for k in range(cell.graph.used):
            node = &cell.graph.nodes[k]
            if node.bucket != NONE and first <= node.spot.frame < stop and test(cell, k, direction):
                found[count] = k
                count += owns(cell, k)
        return count
    for frame in range(max(first, cell.graph.first), min(stop, cell.graph.stop)):
        start = count
        for k in range(start, start + spots_in_box(cell.graph, frame, cell.tile, found + start)):
            found[count] = found[k]
            count += test(cell, found[k], direction)
    return count
