# A batch makes one proposal in each cell: a tile of pixels over a block of frames.
#
# A cell changes only spots whose light stays in its tile, and only links with both ends in it, so the
# cells of a batch are independent. A proposal is carried out at once and written in a journal, which
# sums its effect on the log density and undoes it if it is rejected.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from pytrack._core.kernels cimport Box, Peak
from pytrack._core.motion cimport Belief
from pytrack._core.psf cimport radius_of
from pytrack._core.random cimport Random
from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport SpotGraph, Window, in_box, neighbour, spot_at

cdef enum:
    MAX_PEAKS = 2048


# "Forward" is the direction in which the state grows, whichever was proposed.
cdef struct Proposal:
    double sign              # +1 if the forward direction was proposed, -1 if the reverse
    double log_likelihood    # changes, going forward
    double log_prior
    double log_forward       # density of what the forward direction draws
    double log_reverse
    double forward_choices   # among how many spots or tracks the forward direction picks
    double reverse_choices
    double log_jacobian
    double log_uniform       # which the log ratio must pass; drawn first, so that a lost cause can stop early


cdef struct Partition:
    uint64_t seed
    int64_t side, depth
    uint64_t shift_x, shift_y, shift_frames  # they count modulo the sizes


cdef struct Edit:
    int kind, index, other
    Spot spot                # its values before a change


cdef struct Cell:
    SpotGraph *graph
    Random random
    Box tile                 # unbounded where it meets the frame's edge
    int begin, end           # frames that may change; those on either side are frozen
    bint guided              # whether new spots come from the matched filter or from the prior
    float peak_threshold[2]  # in sd, for a track's first spot and for later ones
    float density            # of spots in a frame, as warm-up found it
    Proposal proposal
    bint is_begun            # a proposer that gives up from here on has made a proposal, and lost
    Edit *journal
    int first_edit, edits    # this proposal's first entry, and the journal's length
    Spot *path               # scratch, with room for eight spots a frame
    int *run
    Belief *velocities
    float *filter_scratch
    Peak *peaks
    int peak_count
    Box peak_box


ctypedef bint (*Proposer)(Cell *) noexcept nogil


cdef class Batch:
    cdef readonly Window window
    cdef Cell cell
    cdef object scratch, table
    cdef double[:, ::1] rows  # of the table, bound once
    cdef int journal_capacity
    cdef int[::1] starts     # each pending proposal's first edit, and one past the last
    cdef int pending
    cdef readonly int given_up  # proposals of the last call that have no row
    cdef readonly int tried     # its partitions
    cdef readonly long long cells_visited

    cdef object propose(self, Proposer proposer, partitions, bint guided)
    cdef void visit_cells(self, Proposer proposer, const Partition *partition) noexcept nogil
    cdef bint make_room(self, int frames) noexcept nogil


cdef int add_spot(Cell *cell, const Spot *spot) noexcept nogil
cdef void remove_spot(Cell *cell, int index) noexcept nogil
cdef void change_spot(Cell *cell, int index, const Spot *values) noexcept nogil
cdef void link(Cell *cell, int index, int other, int direction) noexcept nogil
cdef void unlink(Cell *cell, int index, int direction) noexcept nogil
cdef double velocities_of(Cell *cell, const int *run, int count, bint draw) noexcept nogil


cdef inline Box inset(const Cell *cell, int radius) noexcept nogil:
    """The places at which a patch of this radius lies wholly in the tile."""
    cdef Box tile = cell.tile
    return Box(tile.left + radius, tile.top + radius, tile.right - radius, tile.bottom - radius)


cdef inline float usual_spots(const Cell *cell) noexcept nogil:
    """In one frame of the tile."""
    cdef int width = min(cell.tile.right, cell.graph.pixels.first_frame.width) - max(cell.tile.left, 0)
    cdef int height = min(cell.tile.bottom, cell.graph.pixels.first_frame.height) - max(cell.tile.top, 0)
    return cell.density * width * height


cdef inline Box room_for(const Cell *cell, const Spot *spot) noexcept nogil:
    return inset(cell, radius_of(&cell.graph.pixels.psf, spot))


cdef inline bint owns(const Cell *cell, int index) noexcept nogil:
    """For a spot of the cell's frames or the frozen ones beside them; true for NONE."""
    return index == NONE or in_box(cell.tile, spot_at(cell.graph, index).x, spot_at(cell.graph, index).y)


cdef inline bint fits(const Cell *cell, const Spot *spot) noexcept nogil:
    return cell.begin <= spot.frame < cell.end and in_box(room_for(cell, spot), spot.x, spot.y)


cdef inline bint may_change(const Cell *cell, int index) noexcept nogil:
    return (
        fits(cell, spot_at(cell.graph, index))
        and owns(cell, neighbour(cell.graph, index, -1)) and owns(cell, neighbour(cell.graph, index, 1))
    )


cdef inline bint is_hopeless(const Cell *cell, int spots) noexcept nogil:
    """A removal so costly that the density of proposing its spots, some e^10 each, cannot redeem it."""
    # The density of a step in brightness is higher where counts are in small units.
    cdef double each = 12 + max(cell.graph.prior.flicker.log_height, <float>0)
    return cell.proposal.log_likelihood + cell.proposal.log_prior < -25 - each * spots


cdef inline double never() noexcept nogil:
    return -INFINITY
