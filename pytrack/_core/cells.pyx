"""Lays out the cells of a batch, and keeps the journal of their proposals."""

import numpy as np

from libc.math cimport NAN, isfinite, logf
from libc.stdint cimport int64_t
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

cdef enum:
    PARTITION_VALUES = 6


cdef struct Grid:
    int side, depth, shift_x, shift_y
    int first                # frame, which may lie before the window
    int columns, rows, count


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

    cdef object propose(self, Proposer proposer, partitions, bint guided):
        """One row of `Proposal` fields for each cell that found something to propose.

        `partitions` is one, or an array with a row for each. They are tried until one has something to
        decide, so that a move which mostly gives up seldom needs the GIL. `tried` says how many that took.
        """
        cdef const int64_t[::1] values = np.asarray(partitions, np.int64).ravel()
        cdef Py_ssize_t k, count = values.shape[0] // PARTITION_VALUES
        if not count or values.shape[0] % PARTITION_VALUES:
            raise ValueError("a partition has a seed, two sizes and three shifts")
        cdef const Partition *each = <const Partition *>&values[0]
        cdef int most = 0
        for k in range(count):
            if each[k].side < 1 or each[k].depth < 1 or self.pending:
                raise ValueError("cells need a size, and the last batch must be settled")
            most = max(most, lay_cells(self.cell.graph, &each[k]).count)
        if self.table is None or most >= self.rows.shape[0]:
            self.table = np.empty((most + 1, sizeof(Proposal) // sizeof(double)))
            self.rows, self.starts = self.table, np.zeros(most + 1, np.intc)
        self.cell.guided, self.given_up, self.tried = guided, 0, 0
        with nogil:
            while self.tried < count and not self.pending:
                self.visit_cells(proposer, &each[self.tried])
                self.tried += 1
        self.window.check_memory()
        return self.table[: self.pending].copy()

    cdef void visit_cells(self, Proposer proposer, const Partition *partition) noexcept nogil:
        cdef Cell *cell = &self.cell
        cdef SpotGraph *graph = cell.graph
        cdef Grid grid = lay_cells(graph, partition)
        cdef int k
        cell.edits = 0
        for k in range(grid.count):
            cell.begin = grid.first + k // (grid.rows * grid.columns) * (grid.depth + 1)
            cell.begin, cell.end = max(cell.begin, graph.begin), min(cell.begin + grid.depth, graph.end)
            if cell.begin >= cell.end or not self.make_room(cell.end - cell.begin):
                continue
            cell.tile = tile_at(&grid, k % grid.columns, k // grid.columns % grid.rows)
            cell.random = random_stream(partition.seed, k)
            cell.first_edit, cell.is_begun = cell.edits, False
            if attempt(proposer, cell):
                (<Proposal *>&self.rows[self.pending, 0])[0] = cell.proposal
                self.pending += 1
                self.starts[self.pending] = cell.edits
            else:
                self.given_up += cell.is_begun
        self.cells_visited += grid.count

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


cdef inline Grid lay_cells(const SpotGraph *graph, const Partition *partition) noexcept nogil:
    cdef Grid grid
    grid.side, grid.depth = partition.side, partition.depth
    grid.shift_x, grid.shift_y = partition.shift_x % grid.side, partition.shift_y % grid.side
    grid.first = graph.begin - partition.shift_frames % (grid.depth + 1)
    grid.columns = (graph.pixels.first_frame.width + grid.shift_x - 1) // grid.side + 1
    grid.rows = (graph.pixels.first_frame.height + grid.shift_y - 1) // grid.side + 1
    grid.count = grid.columns * grid.rows * ((graph.end - grid.first + grid.depth) // (grid.depth + 1))
    return grid


cdef inline Box tile_at(const Grid *grid, int column, int row) noexcept nogil:
    cdef Box tile = everywhere()
    if column > 0:
        tile.left = column * grid.side - grid.shift_x
    if column + 1 < grid.columns:
        tile.right = (column + 1) * grid.side - grid.shift_x
    if row > 0:
        tile.top = row * grid.side - grid.shift_y
    if row + 1 < grid.rows:
        tile.bottom = (row + 1) * grid.side - grid.shift_y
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
