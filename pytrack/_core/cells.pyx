"""Lays out the cells of a batch, and keeps the journal of their proposals."""

import numpy as np

from libc.math cimport NAN, isfinite, logf
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, realloc

from pytrack._core.crowding cimport log_crowding_of
from pytrack._core.kernels cimport filter_scratch_size, likelihood_gain
from pytrack._core.likelihood cimport paint
from pytrack._core.motion cimport has_velocities
from pytrack._core.prior cimport link_gain, log_birth, log_death, log_link, swamps_residual
from pytrack._core.psf cimport same_shape
from pytrack._core.random cimport random_stream, uniform
from pytrack._core.shape_prior cimport log_shape
from pytrack._core.velocities cimport redraw_velocities
from pytrack._core.window cimport (
    enter_grid, everywhere, follow_in_grid, insert, join, leave_grid, release, reserve,
)

cdef enum Kind:
    ADDED, REMOVED, CHANGED, LINKED, UNLINKED


cdef void *lend(list owner, size_t size) except NULL:
    cdef double[::1] memory = np.empty(size // sizeof(double) + 1)
    owner.append(memory)
    return &memory[0]


cdef class Batch:
    """Proposals in a window. Each call of a proposer must be followed by `settle`."""

    def __init__(
        self, Window window not None, float first_threshold, float growth_threshold, float density=0
    ):
        cdef Cell *cell = &self.cell
        cdef size_t room = 8 * (window.graph.stop - window.graph.first)
        self.window, self.scratch = window, []
        cell.graph, cell.density = &window.graph, density
        cell.peak_threshold[0], cell.peak_threshold[1] = first_threshold, growth_threshold
        cell.path = <Spot *>lend(self.scratch, room * sizeof(Spot))
        cell.run = <int *>lend(self.scratch, room * sizeof(int))
        cell.velocities = <Belief *>lend(self.scratch, room * sizeof(Belief))
        cell.peaks = <Peak *>lend(self.scratch, MAX_PEAKS * sizeof(Peak))
        room = filter_scratch_size(cell.graph.pixels.first_frame.width)
        cell.filter_scratch = <float *>lend(self.scratch, room * sizeof(float))

    def __dealloc__(self):
        free(self.cell.journal)

    cdef bint make_room(self, int frames) noexcept nogil:
        cdef int needed = self.cell.edits + 12 * frames + 24
        cdef void *journal
        if needed > self.journal_capacity:
            journal = realloc(self.cell.journal, 2 * <size_t>needed * sizeof(Edit))
            if journal == NULL:
                self.cell.graph.out_of_memory = True
                return False
            self.cell.journal, self.journal_capacity = <Edit *>journal, 2 * needed
        return reserve(self.cell.graph, 2 * frames)

    cdef object propose(self, Proposer proposer, partition, bint guided):
        """One row of `Proposal` fields for each cell that found something to propose.

        `partition` is (seed, side, depth, x shift, y shift, frame shift); the shifts count modulo the sizes.
        """
        cdef uint64_t seed = partition[0]
        cdef int side = partition[1], depth = partition[2]
        if side < 1 or depth < 1 or self.pending:
            raise ValueError("cells need a size, and the last batch must be settled")
        cdef int shift_x = partition[3] % side, shift_y = partition[4] % side
        cdef Cell *cell = &self.cell
        cdef SpotGraph *graph = cell.graph
        cdef int first = graph.begin - partition[5] % (depth + 1)
        cdef int columns = (graph.pixels.first_frame.width + shift_x - 1) // side + 1
        cdef int rows = (graph.pixels.first_frame.height + shift_y - 1) // side + 1
        cdef int k, count = columns * rows * ((graph.end - first + depth) // (depth + 1))
        if self.table is None or count >= self.rows.shape[0]:
            self.table = np.empty((count + 1, sizeof(Proposal) // sizeof(double)))
            self.rows, self.starts = self.table, np.zeros(count + 1, np.intc)
        cell.guided, cell.edits, self.given_up = guided, 0, 0
        with nogil:
            for k in range(count):
                cell.begin = first + k // (rows * columns) * (depth + 1)
                cell.begin, cell.end = max(cell.begin, graph.begin), min(cell.begin + depth, graph.end)
                if cell.begin >= cell.end or not self.make_room(cell.end - cell.begin):
                    continue
                cell.tile = tile_at(k % columns, columns, k // columns % rows, rows, side, shift_x, shift_y)
                cell.random = random_stream(seed, k)
                cell.first_edit, cell.is_begun = cell.edits, False
                if attempt(proposer, cell):
                    (<Proposal *>&self.rows[self.pending, 0])[0] = cell.proposal
                    self.pending += 1
                    self.starts[self.pending] = cell.edits
                else:
                    self.given_up += cell.is_begun
        self.cells_visited += count
        self.window.check_memory()
        return self.table[: self.pending].copy()

    def settle(self, decisions):
        """Keep the accepted proposals and undo the others, by one byte each."""
        cdef Edit *journal = self.cell.journal
        cdef int k, edit
        cdef bytes held = bytes(decisions)
        cdef const char *accepted = held
        if len(held) != self.pending:
            raise ValueError("need one decision a proposal")
        with nogil:
            for k in range(self.pending):
                if not accepted[k]:
                    undo(&self.cell, self.starts[k], self.starts[k + 1])
                    continue
                for edit in range(self.starts[k], self.starts[k + 1]):
                    if journal[edit].kind == REMOVED:
                        release(self.cell.graph, journal[edit].index)
        self.pending = 0


cdef inline Box tile_at(
    int column, int columns, int row, int rows, int side, int shift_x, int shift_y
) noexcept nogil:
    cdef Box tile = everywhere()
    if column > 0:
        tile.left = column * side - shift_x
    if column + 1 < columns:
        tile.right = (column + 1) * side - shift_x
    if row > 0:
        tile.top = row * side - shift_y
    if row + 1 < rows:
        tile.bottom = (row + 1) * side - shift_y
    return tile


cdef inline bint attempt(Proposer proposer, Cell *cell) noexcept nogil:
    cdef Proposal *proposal = &cell.proposal
    proposal[0] = Proposal(1, 0, 0, 0, 0, 1, 1, 0, logf(uniform(&cell.random)))
    if proposer(cell) and isfinite(proposal.log_forward + proposal.log_reverse + proposal.log_likelihood):
        proposal.log_likelihood *= proposal.sign
        proposal.log_prior *= proposal.sign
        return True
    undo(cell, cell.first_edit, cell.edits)
    cell.edits = cell.first_edit
    return False


cdef void undo(Cell *cell, int start, int stop) noexcept nogil:
    cdef SpotGraph *graph = cell.graph
    cdef Edit *edit
    cdef int k
    for k in range(stop - 1, start - 1, -1):
        edit = &cell.journal[k]
        if edit.kind == LINKED:
            join(graph, edit.index, NONE)
            join(graph, NONE, edit.other)
        elif edit.kind == UNLINKED:
            join(graph, edit.index, edit.other)
        elif edit.kind == ADDED:
            shine(graph, spot_at(graph, edit.index), -1)
            leave_grid(graph, edit.index)
            release(graph, edit.index)
        elif edit.kind == REMOVED:
            shine(graph, spot_at(graph, edit.index), 1)
            enter_grid(graph, edit.index)
        else:
            overwrite(graph, edit.index, &edit.spot)


cdef inline double shine(SpotGraph *graph, const Spot *spot, float sign) noexcept nogil:
    """Returns the gain in log likelihood. NaN, with nothing painted, has the proposal dropped."""
    cdef float intensity = sign * spot.intensity
    if swamps_residual(graph.prior, spot):
        return NAN
    return likelihood_gain(paint(graph.pixels, spot, intensity), intensity) if spot.lit else 0


cdef double overwrite(SpotGraph *graph, int index, const Spot *values) noexcept nogil:
    """Give a spot new values and keep its links. Returns the gain in log likelihood."""
    cdef Spot *spot = spot_at(graph, index)
    cdef float extra = (values.intensity - spot.intensity) * spot.lit
    cdef double gain = 0
    cdef int successor = spot.next
    if (
        spot.x != values.x or spot.y != values.y or spot.lit != values.lit or not same_shape(spot, values)
        or swamps_residual(graph.prior, spot) or swamps_residual(graph.prior, values)
    ):
        gain = shine(graph, spot, -1)
        gain += shine(graph, values, 1)
    elif extra != 0:
        gain = likelihood_gain(paint(graph.pixels, spot, extra), extra)
    spot[0] = values[0]
    spot.next = successor
    follow_in_grid(graph, index)
    return gain


cdef inline void record(Cell *cell, int kind, int index, int other) noexcept nogil:
    cdef Edit *edit = &cell.journal[cell.edits]
    edit.kind, edit.index, edit.other, edit.spot = kind, index, other, spot_at(cell.graph, index)[0]
    cell.edits += 1


cdef double log_prior_of(const SpotGraph *graph, const int *run, int count) noexcept nogil:
    """Every factor of the prior that involves these successive spots."""
    cdef const Spot *spot = spot_at(graph, run[0])
    cdef int k, other = neighbour(graph, run[0], -1)
    cdef double density = (
        log_birth(graph.prior, spot) if other == NONE else log_link(graph.prior, spot_at(graph, other), spot)
    )
    for k in range(count):
        spot = spot_at(graph, run[k])
        density += log_shape(&graph.prior.shape, spot) + log_crowding_of(graph, run[k])
        if spot.next == NONE:
            density += log_death(graph.prior, spot)
        else:
            density += log_link(graph.prior, spot, spot_at(graph, spot.next))
    return density


cdef int add_spot(Cell *cell, const Spot *spot) noexcept nogil:
    """A track of one spot."""
    cdef int index = insert(cell.graph, spot)
    record(cell, ADDED, index, NONE)
    cell.proposal.log_likelihood += shine(cell.graph, spot, 1)
    cell.proposal.log_prior += log_prior_of(cell.graph, &index, 1)
    return index


cdef void remove_spot(Cell *cell, int index) noexcept nogil:
    """Cuts its links too. The slot keeps its values until the proposal is settled."""
    unlink(cell, index, -1)
    unlink(cell, index, 1)
    record(cell, REMOVED, index, NONE)
    cell.proposal.log_likelihood += shine(cell.graph, spot_at(cell.graph, index), -1)
    cell.proposal.log_prior -= log_prior_of(cell.graph, &index, 1)
    leave_grid(cell.graph, index)


cdef void change_spot(Cell *cell, int index, const Spot *values) noexcept nogil:
    record(cell, CHANGED, index, NONE)
    cell.proposal.log_prior -= log_prior_of(cell.graph, &index, 1)
    cell.proposal.log_likelihood += overwrite(cell.graph, index, values)
    cell.proposal.log_prior += log_prior_of(cell.graph, &index, 1)


cdef inline double gain_between(const SpotGraph *graph, int earlier, int later) noexcept nogil:
    return link_gain(graph.prior, spot_at(graph, earlier), spot_at(graph, later))


cdef void link(Cell *cell, int index, int other, int direction) noexcept nogil:
    """Make `other` the neighbour of `index` in that direction. Both ends must be free, or one NONE."""
    if index == NONE or other == NONE:
        return
    if direction < 0:
        index, other = other, index
    record(cell, LINKED, index, other)
    join(cell.graph, index, other)
    cell.proposal.log_prior += gain_between(cell.graph, index, other)


cdef void unlink(Cell *cell, int index, int direction) noexcept nogil:
    cdef int other = neighbour(cell.graph, index, direction)
    if other == NONE:
        return
    if direction < 0:
        index, other = other, index
    record(cell, UNLINKED, index, other)
    join(cell.graph, index, NONE)
    join(cell.graph, NONE, other)
    cell.proposal.log_prior -= gain_between(cell.graph, index, other)


cdef double velocities_of(Cell *cell, const int *run, int count, bint draw) noexcept nogil:
    """The log density of a run's velocities given its positions, after drawing them anew if asked."""
    cdef SpotGraph *graph = cell.graph
    cdef double density
    cdef int k
    if not (draw and has_velocities(&graph.prior.motion) and count):
        return redraw_velocities(graph, run, count, cell.velocities, NULL)
    for k in range(count):
        record(cell, CHANGED, run[k], NONE)
    cell.proposal.log_prior -= log_prior_of(graph, run, count)
    density = redraw_velocities(graph, run, count, cell.velocities, &cell.random)
    cell.proposal.log_prior += log_prior_of(graph, run, count)
    return density
