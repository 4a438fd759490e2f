"""The paper's state move: relink two tracks, and redraw their velocities and intensities."""

from libc.math cimport fabsf, log, sqrt, sqrtf
from libc.stdlib cimport free, malloc

from pytrack._core.cells cimport Batch, Cell, change_spot, link, may_change, owns, unlink, velocities_of
from pytrack._core.likelihood cimport measure, paint
from pytrack._core.kernels cimport Overlap
from pytrack._core.motion cimport Disc, disc_at_any_velocity, has_velocities
from pytrack._core.prior cimport (
    BirthLaw, TrackPrior, birth_law_at, expected_brightness, intensity_of, intensity_slope, memory_at,
    set_brightness,
)
from pytrack._core.psf cimport Psf, radius_of
from pytrack._core.random cimport below, categorical, normal
from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport MAX_NEIGHBOURS, neighbour, spot_at, spots_in_box, spots_near

cdef enum:
    BAND = 4                 # with two spots a frame, coupled ones are under this far apart

cdef float CUT_WEIGHT = 0.05   # cutting a link seldom succeeds, so it is seldom tried
cdef float PASS_WEIGHT = 0.3   # of proposing nothing


cdef struct Member:
    int index
    int before[2]            # neighbours, with the old links and with the new
    int after[2]
    float brightness[2]
    float match, energy      # overlap with the residual, the light of all members put back
    float shared             # energy shared with the member before, if it is in the same frame
    double band[BAND]        # the precision's row, from the diagonal leftwards; then its Cholesky factor
    double pull


def relinks(Batch batch not None, partitions):
    return batch.propose(swap, partitions, False)


cdef int weigh_partners(const Cell *cell, int index, int *partners, float *weights) noexcept nogil:
    """The next frame's spots by closeness, and NONE for passing. The weights sum to one."""
    cdef const Spot *spot = spot_at(cell.graph, index)
    cdef const Spot *other
    cdef Disc disc = disc_at_any_velocity(&cell.graph.prior.motion, spot)
    cdef float x = disc.x, y = disc.y, reach = disc.radius, total = PASS_WEIGHT
    cdef int k, count = 0
    for k in range(spots_near(cell.graph, spot.frame + 1, x, y, reach, partners)):
        if owns(cell, partners[k]):
            other = spot_at(cell.graph, partners[k])
            weights[count] = 1 / (1 + 4 * sqrtf((other.x - x) ** 2 + (other.y - y) ** 2) / reach)
            if partners[k] == spot.next:
                weights[count] *= CUT_WEIGHT
            total += weights[count]
            partners[count] = partners[k]
            count += 1
    partners[count], weights[count] = NONE, PASS_WEIGHT
    for k in range(count + 1):
        weights[k] /= total
    return count + 1


cdef double selection(const Cell *cell, int index, int partner) noexcept nogil:
    cdef int partners[MAX_NEIGHBOURS + 1]
    cdef float weights[MAX_NEIGHBOURS + 1]
    cdef int k
    if index != NONE and partner != NONE:
        for k in range(weigh_partners(cell, index, partners, weights)):
            if partners[k] == partner:
                return weights[k]
    return 0


cdef bint swap(Cell *cell) noexcept nogil:
    cdef int first = max(cell.begin - 1, cell.graph.first), stop = min(cell.end, cell.graph.stop - 1)
    if stop <= first:
        return False
    cdef int frame = first + below(&cell.random, stop - first)
    cdef int count = spots_in_box(cell.graph, frame, cell.tile, cell.graph.order)
    if count == 0:
        return False
    cdef int partners[MAX_NEIGHBOURS + 1]
    cdef float weights[MAX_NEIGHBOURS + 1]
    cdef int chooser = cell.graph.order[below(&cell.random, count)]
    count = weigh_partners(cell, chooser, partners, weights)
    cdef int partner = partners[categorical(&cell.random, weights, count)]
    if partner == NONE:
        return False
    cdef int dropped = neighbour(cell.graph, chooser, 1), robbed = neighbour(cell.graph, partner, -1)
    if not (owns(cell, dropped) and owns(cell, robbed)):
        return False
    cdef Member *members = <Member *>malloc(2 * (cell.end - cell.begin) * sizeof(Member))
    if members == NULL:
        cell.graph.out_of_memory = True
        return False
    relink(cell, members, chooser, partner, dropped, robbed)
    free(members)
    return True


cdef void relink(
    Cell *cell, Member *members, int chooser, int partner, int dropped, int robbed
) noexcept nogil:
    """Cut the link if the partner is the chooser's successor. Else the robbed spot takes the dropped one."""
    cdef bint cuts = dropped == partner
    if cuts:
        dropped = robbed = NONE
    cdef int k, count = enlist(cell, members, 0, chooser, robbed, -1)
    for k in range(count // 2):
        members[k], members[count - 1 - k] = members[count - 1 - k], members[k]
    count = enlist(cell, members, count, partner, dropped, 1)
    measure_members(cell, members, count)
    note_links(cell, members, count, 0)

    # A swap has two selections each way; a steal is undone from the robbed side; a join, by a cut.
    cdef double forward = log(selection(cell, chooser, partner) + selection(cell, robbed, dropped))
    cdef double reverse = member_velocities(cell, members, count, False)
    unlink(cell, chooser, 1)
    if not cuts:
        unlink(cell, partner, -1)
        link(cell, chooser, partner, 1)
        link(cell, robbed, dropped, 1)
    if dropped == NONE and robbed == NONE:
        reverse += log(selection(cell, chooser, partner))
    else:
        reverse += log(selection(cell, chooser, dropped) + selection(cell, robbed, partner))
    note_links(cell, members, count, 1)

    forward += member_velocities(cell, members, count, True)
    forward += member_brightness(cell, members, count, 1)
    reverse += member_brightness(cell, members, count, 0)
    cdef Spot spot
    for k in range(count):
        spot = spot_at(cell.graph, members[k].index)[0]
        cell.graph.nodes[members[k].index].marked = False
        set_brightness(cell.graph.prior, &spot, members[k].brightness[1])
        change_spot(cell, members[k].index, &spot)
    cell.proposal.log_forward, cell.proposal.log_reverse = forward, reverse


cdef int enlist(Cell *cell, Member *members, int count, int one, int other, int direction) noexcept nogil:
    """Follow two tracks away from the swap, frame by frame, as far as the cell may change them."""
    cdef int[2] cursors = [one, other]
    cdef int k
    while cursors[0] != NONE or cursors[1] != NONE:
        for k in range(2):
            if cursors[k] != NONE and may_change(cell, cursors[k]):
                members[count].index = cursors[k]
                members[count].brightness[0] = spot_at(cell.graph, cursors[k]).brightness
                cell.graph.nodes[cursors[k]].marked = True
                count += 1
                cursors[k] = neighbour(cell.graph, cursors[k], direction)
            else:
                cursors[k] = NONE
    return count


cdef void note_links(const Cell *cell, Member *members, int count, int links) noexcept nogil:
    cdef int k
    for k in range(count):
        members[k].before[links] = neighbour(cell.graph, members[k].index, -1)
        members[k].after[links] = neighbour(cell.graph, members[k].index, 1)


cdef void measure_members(Cell *cell, Member *members, int count) noexcept nogil:
    cdef const Psf *psf = &cell.graph.pixels.psf
    cdef const Spot *spot
    cdef const Spot *other
    cdef Overlap overlap
    cdef float reach, probe
    cdef int k
    for k in range(count):
        spot = spot_at(cell.graph, members[k].index)
        overlap = measure(cell.graph.pixels, spot) if spot.lit else Overlap(0, 0)
        members[k].match = overlap.match + spot.intensity * overlap.energy
        members[k].energy, members[k].shared = overlap.energy, 0
        other = spot_at(cell.graph, members[max(k - 1, 0)].index)
        if k == 0 or other.frame != spot.frame or not (overlap.energy > 0 and other.lit):
            continue
        # Any shared pixel counts, or `match` would follow the other's intensity and differ on return.
        reach = radius_of(psf, spot) + radius_of(psf, other) + 1
        if fabsf(spot.x - other.x) < reach and fabsf(spot.y - other.y) < reach:
            # A spot beyond the frame has next to no energy, and a huge probe would leave rounding errors.
            probe = 10 / sqrtf(max(overlap.energy, <float>1e-4 * <float>members[k - 1].energy))
            paint(cell.graph.pixels, other, -probe)
            members[k].shared = (measure(cell.graph.pixels, spot).match - overlap.match) / probe
            paint(cell.graph.pixels, other, probe)
            members[k].match += other.intensity * members[k].shared
            members[k - 1].match += spot.intensity * members[k].shared


cdef inline bint is_member(const Cell *cell, int index) noexcept nogil:
    return index != NONE and cell.graph.nodes[index].marked


cdef double member_velocities(Cell *cell, const Member *members, int count, bint draw) noexcept nogil:
    cdef double density = 0
    cdef int k, index, length
    for k in range(count * has_velocities(&cell.graph.prior.motion)):
        index, length = members[k].index, 0
        if is_member(cell, neighbour(cell.graph, index, -1)):
            continue
        while is_member(cell, index):
            cell.run[length] = index
            length += 1
            index = neighbour(cell.graph, index, 1)
        density += velocities_of(cell, cell.run, length, draw)
    return density


cdef void build_precision(const Cell *cell, Member *members, int count, int links) noexcept nogil:
    """The Gaussian density of the change in brightness under these links, from its values under the others.

    It is exact where intensity is brightness, and a linearisation where intensity is positive.
    """
    cdef const TrackPrior *prior = cell.graph.prior
    cdef double flicker = 2 * prior.flicker.rate, here, intensity, slope, other, surprise, memory
    cdef const BirthLaw *birth
    cdef Member *member
    cdef int k, gap
    for k in range(count):
        member = &members[k]
        here = member.brightness[1 - links]
        intensity = intensity_of(prior, here)
        slope = intensity_slope(prior, intensity)
        member.band = [slope * slope * member.energy, 0, 0, 0]
        member.pull = slope * (member.match - intensity * member.energy)
        if member.shared != 0:
            other = intensity_of(prior, members[k - 1].brightness[1 - links])
            member.band[1] = slope * intensity_slope(prior, other) * member.shared
            member.pull -= slope * other * member.shared
            members[k - 1].pull -= intensity_slope(prior, other) * intensity * member.shared
        if member.before[links] == NONE:
            birth = birth_law_at(prior, here)
            member.band[0] += 2 * birth.spread.rate
            member.pull -= 2 * birth.spread.rate * (here - birth.mean)
        else:
            gap = 1
            while gap <= k and gap < BAND and members[k - gap].index != member.before[links]:
                gap += 1
            if is_member(cell, member.before[links]):
                other = members[k - gap].brightness[1 - links]
                surprise, memory = here - expected_brightness(prior, other), memory_at(prior, other)
                member.band[gap] -= flicker * memory
                members[k - gap].band[0] += flicker * memory * memory
                members[k - gap].pull += flicker * memory * surprise
            else:
                other = spot_at(cell.graph, member.before[links]).brightness
                surprise = here - expected_brightness(prior, other)
            member.band[0] += flicker
            member.pull -= flicker * surprise
        if member.after[links] != NONE and not is_member(cell, member.after[links]):
            other = spot_at(cell.graph, member.after[links]).brightness
            surprise, memory = other - expected_brightness(prior, here), memory_at(prior, here)
            member.band[0] += flicker * memory * memory
            member.pull += flicker * memory * surprise


cdef void factorise(Member *members, int count) noexcept nogil:
    """Banded Cholesky, precision = L Lᵀ, with each pull replaced by L⁻¹ pull."""
    cdef Member *member
    cdef double value
    cdef int k, gap, further, widest
    for k in range(count):
        member, widest = &members[k], min(k, BAND - 1)
        for gap in range(widest, -1, -1):
            value = member.band[gap]
            for further in range(gap + 1, widest + 1):
                value -= member.band[further] * members[k - gap].band[further - gap]
            if gap:
                member.band[gap] = value / members[k - gap].band[0]
                member.pull -= member.band[gap] * members[k - gap].pull
            else:
                member.band[0] = sqrt(max(value, 1e-6 * member.band[0]))
        member.pull /= member.band[0]


cdef inline double change_of(const Member *member, int links) noexcept nogil:
    return member.brightness[links] - member.brightness[1 - links]


cdef double member_brightness(Cell *cell, Member *members, int count, int links) noexcept nogil:
    """Draws the brightness under the new links; evaluates that under the old. 2π cancels, and is left out."""
    cdef double density = 0, later, deviate
    cdef Member *member
    cdef int k, gap
    build_precision(cell, members, count, links)
    factorise(members, count)
    for k in range(count - 1, -1, -1):
        member, later = &members[k], 0
        for gap in range(1, min(BAND, count - k)):
            later += member[gap].band[gap] * change_of(&member[gap], links)
        if links:
            deviate = normal(&cell.random)
            member.brightness[1] = member.brightness[0] + (deviate + member.pull - later) / member.band[0]
        deviate = member.band[0] * change_of(member, links) + later - member.pull
        density += log(member.band[0]) - deviate * deviate / 2
    return density
