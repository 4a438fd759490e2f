"""Split one spot into a host and a guest over a run of frames, or merge them. Light and centroid are kept."""

from libc.math cimport log

from pytrack._core.cells cimport Batch, Cell, change_spot, fits, inset, may_change, never, remove_spot
from pytrack._core.growth cimport (
    add_path, attach, choose_anchor, first_brightness, first_labels, path_velocities, step_by_prior,
)
from pytrack._core.kernels cimport Box
from pytrack._core.motion cimport Walker, walk_from
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.prior cimport TrackPrior, brightness_of, intensity_slope
from pytrack._core.psf cimport (
    Covariance, covariance_of, log_covariance_volume, set_covariance, sharpest_width, smallest_radius,
    width_of,
)
from pytrack._core.random cimport below, normal, uniform
from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport MAX_NEIGHBOURS, neighbour, spot_at, spots_in_box, spots_near

cdef float MERGE_REACH = 3        # host widths: the furthest guest, in the run's first frame
cdef float MERGE_SHARE = 0.5      # of the cells that draw a merge go on to try it
cdef float MIN_HOST_WEIGHT = 0.1  # of a spot of usual brightness
cdef float END_WEIGHT = 8         # further times that a host is tried for each missing link


cdef struct Run:
    int host                      # in the first frame
    int direction, length
    int narrowing                 # blur levels that a split takes from the host
    bint keeps_spread             # of the light, as well as its sum and centroid


def splits(Batch batch not None, partitions):
    return batch.propose(split_or_merge, partitions, False)


cdef inline bint takes_part(const Cell *cell, int index) noexcept nogil:
    return spot_at(cell.graph, index).lit and may_change(cell, index)


cdef int find_hosts(const Cell *cell, int frame) noexcept nogil:
    """Left in the graph's scratch. The sharpest spots have the smallest patch, and so the most room."""
    cdef int *found = cell.graph.order
    cdef int k, count = 0
    cdef Box room = inset(cell, smallest_radius(&cell.graph.pixels.psf))
    for k in range(spots_in_box(cell.graph, frame, room, found)):
        if takes_part(cell, found[k]):
            found[count] = found[k]
            count += 1
    return count


cdef inline float host_weight(const Cell *cell, int index) noexcept nogil:
    """How often a spot is tried as a host: a pair seen as one is too bright, and breaks its tracks."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef const Spot *spot = spot_at(cell.graph, index)
    cdef float excess = (spot.brightness - prior.usual.mean) / prior.usual.spread.sd
    cdef int ends = (neighbour(cell.graph, index, -1) == NONE) + (spot.next == NONE)
    return (MIN_HOST_WEIGHT + min(max(excess - <float>0.7, <float>0), <float>2)) * (1 + END_WEIGHT * ends)


cdef double total_host_weight(const Cell *cell, int hosts) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(hosts):
        total += host_weight(cell, cell.graph.order[k])
    return total


cdef int find_guests(const Cell *cell, int host, int *found) noexcept nogil:
    cdef const Spot *spot = spot_at(cell.graph, host)
    cdef float reach = MERGE_REACH * width_of(&cell.graph.pixels.psf, spot)
    cdef int k, count = 0
    for k in range(spots_near(cell.graph, spot.frame, spot.x, spot.y, reach, found)):
        if found[k] != host and takes_part(cell, found[k]):
            found[count] = found[k]
            count += 1
    return count


cdef bint spans(const Cell *cell, int index, const Run *run) noexcept nogil:
    for _ in range(run.length):
        if index == NONE or not takes_part(cell, index):
            return False
        index = neighbour(cell.graph, index, run.direction)
    return True


cdef double guest_path(Cell *cell, const Run *run, int anchor, bint draw) noexcept nogil:
    """The guest follows the prior from its anchor, or from a first spot about the merged host."""
    cdef const Spot *host = spot_at(cell.graph, run.host)
    cdef Spot *first = cell.path
    cdef Normal spread
    cdef Walker walker
    cdef double density = 0
    cdef int k
    if anchor == NONE:
        spread = make_normal(width_of(&cell.graph.pixels.psf, host) ** 2)
        if draw:
            first.frame = host.frame
            first.x = host.x + spread.sd * normal(&cell.random)
            first.y = host.y + spread.sd * normal(&cell.random)
        density += log_normal(&spread, first.x - host.x) + log_normal(&spread, first.y - host.y)
        density += first_labels(cell, first, draw)
        density += first_brightness(cell, first, draw)
        if not fits(cell, first):
            return never()
        walker = walk_from(&cell.graph.prior.motion, first, run.direction, False)
    else:
        walker = walk_from(&cell.graph.prior.motion, spot_at(cell.graph, anchor), run.direction, True)
    for k in range(anchor == NONE, run.length):
        density += step_by_prior(cell, &walker, &cell.path[k], draw)
        if not cell.path[k].lit:
            return never()
    return density


cdef bint share_spread(Cell *cell, Spot *host, const Spot *guest, float before, int sign) noexcept nogil:
    """The shape that keeps the pair's second moments, for a host with its new intensity and its old place."""
    cdef int values = cell.graph.prior.shape.values
    cdef Covariance own = covariance_of(host), other = covariance_of(guest)
    cdef double kept = before / host.intensity, width = sharpest_width(&cell.graph.pixels.psf)
    cdef double dx = (guest.x - host.x) / width, dy = (guest.y - host.y) / width
    own.xx = kept * own.xx + (1 - kept) * (other.xx + kept * dx * dx)
    own.xy = kept * own.xy + (1 - kept) * (other.xy + kept * dx * dy)
    own.yy = kept * own.yy + (1 - kept) * (other.yy + kept * dy * dy)
    if values == 1:
        own = Covariance((own.xx + own.yy) / 2, 0, (own.xx + own.yy) / 2)
    cdef double volume = log_covariance_volume(host)
    if not set_covariance(host, own):
        return False
    cell.proposal.log_jacobian += sign * values * ((log_covariance_volume(host) - volume) / 3 - log(kept))
    return True


cdef bint share_light(Cell *cell, const Run *run, int sign) noexcept nogil:
    """Take the guest's light from the host (-1) or give it (+1), and sum the Jacobian of the split."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef const Spot *guest
    cdef Spot host
    cdef float before
    cdef int k, level, index = run.host
    for k in range(run.length):
        host, guest = spot_at(cell.graph, index)[0], &cell.path[k]
        before, level = host.intensity, host.blur + sign * run.narrowing
        host.intensity += sign * guest.intensity
        if min(before, host.intensity, guest.intensity) <= prior.floor or not 0 <= level < prior.blur.count:
            return False
        if run.keeps_spread and not share_spread(cell, &host, guest, before, sign):
            return False
        host.x += sign * guest.intensity / host.intensity * (guest.x - host.x)
        host.y += sign * guest.intensity / host.intensity * (guest.y - host.y)
        host.brightness, host.blur = brightness_of(prior, host.intensity), level
        if not fits(cell, &host):
            return False
        cell.proposal.log_jacobian += sign * (
            2 * log(host.intensity / before)
            + log(intensity_slope(prior, host.intensity) / intensity_slope(prior, before))
        )
        change_spot(cell, index, &host)
        index = neighbour(cell.graph, index, run.direction)
    return True


cdef double attach_host(Cell *cell, const Run *run, bint draw) noexcept nogil:
    """The links at both ends of the host's run, whose brightness no longer suits its old neighbours."""
    cdef int last = run.host
    cdef double density
    for _ in range(run.length - 1):
        last = neighbour(cell.graph, last, run.direction)
    density = attach(cell, run.host, -run.direction, draw)
    return density + attach(cell, last, run.direction, draw)


cdef bint split(Cell *cell, Run *run, int frame) noexcept nogil:
    cdef int guests[MAX_NEIGHBOURS]
    cdef int k, anchor = NONE, hosts = find_hosts(cell, frame)
    cdef double total = total_host_weight(cell, hosts), left = total * uniform(&cell.random)
    if not uniform(&cell.random) * hosts < total:
        return False
    for k in range(hosts):
        run.host = cell.graph.order[k]
        left -= host_weight(cell, run.host)
        if left < 0:
            break
    if not spans(cell, run.host, run):
        return False
    cell.proposal.forward_choices = max(total, hosts) / host_weight(cell, run.host)
    cell.proposal.log_reverse = attach_host(cell, run, False)
    cdef double density = choose_anchor(
        cell, spot_at(cell.graph, run.host), run.direction, NONE, &anchor, True
    )
    density += guest_path(cell, run, anchor, True)
    if density == never() or not share_light(cell, run, -1):
        return False
    add_path(cell, anchor, run.direction, run.length)
    density += path_velocities(cell, run.direction, run.length, True)
    density += attach(cell, cell.run[run.length - 1], run.direction, True)
    cell.proposal.log_forward = density + attach_host(cell, run, True)
    cdef int count = find_guests(cell, run.host, guests)
    cell.proposal.reverse_choices = (hosts + 1) * count / MERGE_SHARE
    for k in range(count):
        if guests[k] == cell.run[0]:
            return True
    return False


cdef bint merge(Cell *cell, Run *run, int frame) noexcept nogil:
    cdef int guests[MAX_NEIGHBOURS]
    if not uniform(&cell.random) < MERGE_SHARE:
        return False
    cdef int hosts = find_hosts(cell, frame)
    if hosts < 2:
        return False
    run.host = cell.graph.order[below(&cell.random, hosts)]
    cdef int k, count = find_guests(cell, run.host, guests)
    if count == 0:
        return False
    cdef int index = guests[below(&cell.random, count)]
    cdef int anchor = neighbour(cell.graph, index, -run.direction)
    if not (spans(cell, run.host, run) and spans(cell, index, run)):
        return False
    for k in range(run.length):
        cell.run[k], cell.path[k] = index, spot_at(cell.graph, index)[0]
        index = neighbour(cell.graph, index, run.direction)
    cdef double density = attach_host(cell, run, False)
    density += attach(cell, cell.run[run.length - 1], run.direction, False)
    density += path_velocities(cell, run.direction, run.length, False)
    cell.proposal.sign = -1
    for k in range(run.length):
        remove_spot(cell, cell.run[k])
    if not share_light(cell, run, 1):
        return False
    density += choose_anchor(cell, spot_at(cell.graph, run.host), run.direction, NONE, &anchor, False)
    cell.proposal.log_forward = density + guest_path(cell, run, anchor, False)
    cell.proposal.log_reverse = attach_host(cell, run, True)
    cell.proposal.reverse_choices = hosts * count / MERGE_SHARE
    cdef double total = total_host_weight(cell, find_hosts(cell, frame))
    cell.proposal.forward_choices = max(total, hosts - 1) / host_weight(cell, run.host)
    return True


cdef bint split_or_merge(Cell *cell) noexcept nogil:
    cdef Run run
    cdef int depth = cell.end - cell.begin
    run.direction = 2 * below(&cell.random, 2) - 1
    run.length = 1 + below(&cell.random, depth)
    run.narrowing = below(&cell.random, min(cell.graph.prior.blur.count, 3))
    run.keeps_spread = cell.graph.prior.shape.values and below(&cell.random, 2)
    cdef int frame = cell.begin + below(&cell.random, depth - run.length + 1)
    if run.direction < 0:
        frame += run.length - 1
    return split(cell, &run, frame) if below(&cell.random, 2) else merge(cell, &run, frame)
