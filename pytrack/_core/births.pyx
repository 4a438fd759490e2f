"""Proposals that add or remove spots: single ones, whole tracks, and the ends of tracks."""

from libc.math cimport log

from pytrack._core.cells cimport (
    Batch, Cell, add_spot, fits, is_hopeless, may_change, never, owns, remove_spot, velocities_of,
)
from pytrack._core.growth cimport add_path, attach, first_spot, gather, grow, path_velocities, step_by_prior
from pytrack._core.motion cimport Walker, walk_from
from pytrack._core.random cimport below
from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport neighbour, spot_at


def spot_births(Batch batch not None, partitions, bint guided):
    return batch.propose(spot_birth_or_death, partitions, guided)


def track_births(Batch batch not None, partitions, bint guided):
    return batch.propose(track_birth_or_death, partitions, guided)


def extensions(Batch batch not None, partitions, bint guided):
    """Guided ones grow until they stop; the others take one step from the prior."""
    return batch.propose(extension_or_reduction, partitions, guided)


cdef inline int pick(Cell *cell, int count) noexcept nogil:
    return cell.graph.order[below(&cell.random, count)]


cdef inline int pick_frame(Cell *cell) noexcept nogil:
    return cell.begin + below(&cell.random, cell.end - cell.begin)


cdef int copy_path(Cell *cell, int index, int direction) noexcept nogil:
    """From a spot to its track's end, into the cell's path and run."""
    cdef int count = 0
    while index != NONE:
        cell.run[count], cell.path[count] = index, spot_at(cell.graph, index)[0]
        count += 1
        index = neighbour(cell.graph, index, direction)
    return count


cdef bint remove_run(Cell *cell, int count) noexcept nogil:
    cdef int k
    cell.proposal.sign = -1
    for k in range(count):
        remove_spot(cell, cell.run[k])
    return not is_hopeless(cell, count)


# Single spots


cdef bint spot_may_die(const Cell *cell, int index, int _direction) noexcept nogil:
    return spot_at(cell.graph, index).lit and may_change(cell, index)


cdef bint spot_birth_or_death(Cell *cell) noexcept nogil:
    cdef Spot *spot = cell.path
    cdef int index, count, frame = pick_frame(cell)
    cdef double density
    if below(&cell.random, 2):
        spot.frame = frame
        density = first_spot(cell, spot, True)
        if density == never():
            return False
        index = add_spot(cell, spot)
        density += velocities_of(cell, &index, 1, True)
        density += attach(cell, index, -1, True)
        density += attach(cell, index, 1, True)
        count = gather(cell, frame, frame + 1, spot_may_die, 0)
    else:
        count = gather(cell, frame, frame + 1, spot_may_die, 0)
        if count == 0:
            return False
        index = cell.run[0] = pick(cell, count)
        spot[0] = spot_at(cell.graph, index)[0]
        density = attach(cell, index, 1, False)
        density += attach(cell, index, -1, False)
        density += velocities_of(cell, &index, 1, False)
        if not remove_run(cell, 1):
            return False
        density += first_spot(cell, spot, False)
    cell.proposal.log_forward, cell.proposal.reverse_choices = density, count
    return True


# Whole tracks


cdef bint starts_track_within(const Cell *cell, int index, int _direction) noexcept nogil:
    if neighbour(cell.graph, index, -1) != NONE:
        return False
    while index != NONE and fits(cell, spot_at(cell.graph, index)):
        index = neighbour(cell.graph, index, 1)
    return index == NONE


cdef double new_track(Cell *cell, int *length, bint draw) noexcept nogil:
    cdef double density = first_spot(cell, cell.path, draw)
    if density == never():
        return density
    cdef Walker walker = walk_from(&cell.graph.prior.motion, cell.path, 1, False)
    cdef int later = length[0] - 1
    density += grow(cell, &walker, cell.path + 1, &later, draw)
    length[0] = later + 1
    return density


cdef bint track_birth_or_death(Cell *cell) noexcept nogil:
    cdef int count, length = 1
    cdef double density
    if below(&cell.random, 2):
        cell.path.frame = pick_frame(cell)
        density = new_track(cell, &length, True)
        if density == never():
            return False
        add_path(cell, NONE, 1, length)
        density += path_velocities(cell, 1, length, True)
        count = gather(cell, cell.begin, cell.end, starts_track_within, 0)
    else:
        count = gather(cell, cell.begin, cell.end, starts_track_within, 0)
        if count == 0:
            return False
        length = copy_path(cell, pick(cell, count), 1)
        density = path_velocities(cell, 1, length, False)
        if not remove_run(cell, length):
            return False
        density += new_track(cell, &length, False)
    cell.proposal.log_forward = density
    cell.proposal.forward_choices, cell.proposal.reverse_choices = cell.end - cell.begin, count
    return True


# Ends of tracks


cdef bint is_end(const Cell *cell, int index, int direction) noexcept nogil:
    return neighbour(cell.graph, index, direction) == NONE


cdef inline bint may_go(const Cell *cell, int index, int direction) noexcept nogil:
    """Whether a reduction may take the spot: it must leave one of the cell's spots behind."""
    cdef int inner = neighbour(cell.graph, index, -direction)
    return inner != NONE and fits(cell, spot_at(cell.graph, index)) and owns(cell, inner)


cdef bint may_shrink(const Cell *cell, int index, int direction) noexcept nogil:
    return is_end(cell, index, direction) and may_go(cell, index, direction)


cdef inline int ends_that_may_grow(const Cell *cell, int direction) noexcept nogil:
    return gather(cell, cell.begin - direction, cell.end - direction, is_end, direction)


cdef inline int ends_that_may_shrink(const Cell *cell, int direction) noexcept nogil:
    return gather(cell, cell.begin, cell.end, may_shrink, direction)


cdef int longest_reduction(const Cell *cell, int index, int direction) noexcept nogil:
    cdef int length = 0
    if not cell.guided:
        return 1
    while may_go(cell, index, direction):
        length += 1
        index = neighbour(cell.graph, index, -direction)
    return length


cdef double new_end(Cell *cell, int anchor, int direction, int *length, bint draw) noexcept nogil:
    cdef Walker walker = walk_from(&cell.graph.prior.motion, spot_at(cell.graph, anchor), direction, True)
    if cell.guided:
        return grow(cell, &walker, cell.path, length, draw)
    return step_by_prior(cell, &walker, cell.path, draw)


cdef bint extension_or_reduction(Cell *cell) noexcept nogil:
    cdef int direction = 2 * below(&cell.random, 2) - 1
    cdef int index, anchor, growing, shrinking, cuts, length = 1
    cdef double density
    if below(&cell.random, 2):
        growing = ends_that_may_grow(cell, direction)
        if growing == 0:
            return False
        anchor = pick(cell, growing)
        density = new_end(cell, anchor, direction, &length, True)
        if density == never() or length == 0:
            return False
        add_path(cell, anchor, direction, length)
        density += path_velocities(cell, direction, length, True)
        cuts = longest_reduction(cell, cell.run[length - 1], direction)
        shrinking = ends_that_may_shrink(cell, direction)
    else:
        shrinking = ends_that_may_shrink(cell, direction)
        if shrinking == 0:
            return False
        index = pick(cell, shrinking)
        cuts = longest_reduction(cell, index, direction)
        for _ in range(below(&cell.random, cuts)):
            index = neighbour(cell.graph, index, -direction)
        anchor = neighbour(cell.graph, index, -direction)
        length = copy_path(cell, index, direction)
        density = path_velocities(cell, direction, length, False)
        if not remove_run(cell, length):
            return False
        density += new_end(cell, anchor, direction, &length, False)
        growing = ends_that_may_grow(cell, direction)
    cell.proposal.log_forward, cell.proposal.log_reverse = density, -log(cuts)
    cell.proposal.forward_choices, cell.proposal.reverse_choices = growing, shrinking
    return True
