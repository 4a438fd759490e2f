# The spots of a run of frames as a graph: links both ways, and a grid that finds neighbours.
#
# Frames from `begin` to `end` may change. The frame before and the frame after are frozen, so that
# windows can run side by side: their spots keep their values, and only links towards this window change.

from pytrack._core.kernels cimport Box
from pytrack._core.likelihood cimport Cache, Pixels
from pytrack._core.prior cimport TrackPrior, Prior
from pytrack._core.spots cimport NONE, Spot

cdef enum:
    BUCKET_SHIFT = 4     # a grid bucket is 16 px wide
    MAX_NEIGHBOURS = 64  # a crowd larger than this is left alone, which keeps every move reversible


cdef struct Node:
    Spot spot
    int previous
    int bucket           # NONE while the slot is not in the graph
    int sibling          # the next node in the bucket, or the next free slot
    bint marked          # scratch for a move; false between moves


cdef struct SpotGraph:
    Pixels *pixels
    const TrackPrior *prior
    int begin, end
    int first, stop      # all frames held, frozen ones included
    Node *nodes
    int *order           # scratch: one entry a slot, and a spare
    int used, capacity
    int free             # a list of released slots
    int *buckets
    int rows, columns
    bint out_of_memory


cdef class Window:
    cdef SpotGraph graph
    cdef readonly Cache cache
    cdef readonly Prior prior

    cdef check_memory(self)


cdef bint reserve(SpotGraph *graph, int slots) noexcept nogil
cdef int spots_in_box(const SpotGraph *graph, int frame, Box box, int *found) noexcept nogil


cdef inline Spot *spot_at(const SpotGraph *graph, int index) noexcept nogil:
    return &graph.nodes[index].spot


cdef inline int neighbour(const SpotGraph *graph, int index, int direction) noexcept nogil:
    return graph.nodes[index].spot.next if direction > 0 else graph.nodes[index].previous


cdef inline bint starts_run(const SpotGraph *graph, int index) noexcept nogil:
    """Whether a slot holds the first spot of a track among those that may change."""
    cdef int frame = spot_at(graph, index).frame
    if graph.nodes[index].bucket == NONE or not graph.begin <= frame < graph.end:
        return False
    return frame == graph.begin or neighbour(graph, index, -1) == NONE


cdef inline void join(SpotGraph *graph, int earlier, int later) noexcept nogil:
    """Link two spots. Either may be NONE, which ends or starts a track."""
    if earlier != NONE:
        graph.nodes[earlier].spot.next = later
    if later != NONE:
        graph.nodes[later].previous = earlier


cdef inline int grid_line(float position, int count) noexcept nogil:
    if not position > 0:
        return 0
    return min(<int>min(position, <float>1e6) >> BUCKET_SHIFT, count - 1)


cdef inline int bucket_at(const SpotGraph *graph, int frame, int row, int column) noexcept nogil:
    return ((frame - graph.first) * graph.rows + row) * graph.columns + column


cdef inline int bucket_of(const SpotGraph *graph, const Spot *spot) noexcept nogil:
    return bucket_at(graph, spot.frame, grid_line(spot.y, graph.rows), grid_line(spot.x, graph.columns))


cdef inline void enter_grid(SpotGraph *graph, int index) noexcept nogil:
    cdef Node *node = &graph.nodes[index]
    node.bucket = bucket_of(graph, &node.spot)
    node.sibling = graph.buckets[node.bucket]
    graph.buckets[node.bucket] = index


cdef inline void leave_grid(SpotGraph *graph, int index) noexcept nogil:
    cdef int *pointer = &graph.buckets[graph.nodes[index].bucket]
    while pointer[0] != index:
        pointer = &graph.nodes[pointer[0]].sibling
    pointer[0] = graph.nodes[index].sibling
    graph.nodes[index].bucket = NONE


cdef inline void follow_in_grid(SpotGraph *graph, int index) noexcept nogil:
    """After a spot has moved."""
    if graph.nodes[index].bucket != bucket_of(graph, spot_at(graph, index)):
        leave_grid(graph, index)
        enter_grid(graph, index)


cdef inline int insert(SpotGraph *graph, const Spot *spot) noexcept nogil:
    """A new spot without links, in a slot that `reserve` has promised. The pixels are the caller's job."""
    cdef int index = graph.free
    if index == NONE:
        index = graph.used
        graph.used += 1
    else:
        graph.free = graph.nodes[index].sibling
    graph.nodes[index].spot = spot[0]
    graph.nodes[index].spot.next = graph.nodes[index].previous = NONE
    graph.nodes[index].marked = False
    enter_grid(graph, index)
    return index


cdef inline void release(SpotGraph *graph, int index) noexcept nogil:
    """Give back the slot of a spot that has left the grid."""
    graph.nodes[index].sibling = graph.free
    graph.free = index


cdef inline int spots_near(
    const SpotGraph *graph, int frame, float x, float y, float radius, int *found
) noexcept nogil:
    """The spots within `radius`; none if they exceed MAX_NEIGHBOURS."""
    return max(search_disc(graph, frame, x, y, radius, found), 0)


cdef inline int nearest_spots(
    const SpotGraph *graph, int frame, float x, float y, float radius, int *found
) noexcept nogil:
    """The spots within `radius`, or within as much of it as holds at most MAX_NEIGHBOURS."""
    cdef int count = search_disc(graph, frame, x, y, radius, found)
    while count == NONE:
        radius *= <float>0.7 if radius > 0.01 else 0
        count = search_disc(graph, frame, x, y, radius, found)
    return count


cdef inline int search_disc(
    const SpotGraph *graph, int frame, float x, float y, float radius, int *found
) noexcept nogil:
    """How many were found, or NONE for too many."""
    cdef int row, column, index, count = 0
    cdef int left = grid_line(x - radius, graph.columns), right = grid_line(x + radius, graph.columns)
    cdef const Spot *spot
    cdef bint is_in
    for row in range(grid_line(y - radius, graph.rows), grid_line(y + radius, graph.rows) + 1):
        for column in range(left, right + 1):
            index = graph.buckets[bucket_at(graph, frame, row, column)]
            while index != NONE:
                spot = spot_at(graph, index)
                is_in = (spot.x - x) * (spot.x - x) + (spot.y - y) * (spot.y - y) < radius * radius
                if count < MAX_NEIGHBOURS:  # a branch on `is_in` would be mispredicted too often
                    found[count] = index
                elif is_in:
                    return NONE
                count += is_in
                index = graph.nodes[index].sibling
    return count


cdef inline bint in_box(Box box, float x, float y) noexcept nogil:
    """Whether the pixel under a point is in the box. Points halfway between two pixels are in neither."""
    return (
        (box.left - <float>0.5 < x) & (x < box.right - <float>0.5)
        & (box.top - <float>0.5 < y) & (y < box.bottom - <float>0.5)
    )


cdef inline Box everywhere() noexcept nogil:
    return Box(-4000000, -4000000, 4000000, 4000000)
