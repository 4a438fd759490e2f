"""Loads a run of frames' spots into a graph, and writes them back."""

import numpy as np

from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memset

from pytrack._core.crowding cimport log_crowding_of

from pytrack._core.spots import SPOT


cdef bint reserve(SpotGraph *graph, int slots) noexcept nogil:
    """Make room for more spots. Pointers to nodes do not survive this."""
    if graph.used + slots <= graph.capacity:
        return True
    cdef size_t capacity = (<size_t>graph.used + slots) * 5 // 4 + 256
    cdef void *nodes = realloc(graph.nodes, capacity * sizeof(Node))
    if nodes != NULL:
        graph.nodes = <Node *>nodes
    cdef void *order = realloc(graph.order, (capacity + 1) * sizeof(int))
    if order != NULL:
        graph.order = <int *>order
    if nodes == NULL or order == NULL:
        graph.out_of_memory = True
        return False
    graph.capacity = capacity
    return True


cdef int spots_in_box(const SpotGraph *graph, int frame, Box box, int *found) noexcept nogil:
    """`found` is also a queue of all spots in the buckets, which leaves no branch to mispredict."""
    cdef int row, column, index, k = 0, queued = 0, count = 0
    cdef int left = grid_line(box.left - 1, graph.columns), right = grid_line(box.right, graph.columns)
    cdef const int *buckets
    for row in range(grid_line(box.top - 1, graph.rows), grid_line(box.bottom, graph.rows) + 1):
        buckets = graph.buckets + bucket_at(graph, frame, row, 0)
        for column in range(left, right + 1):
            found[queued] = index = buckets[column]
            queued += index != NONE
    while k < queued:
        found[count] = index = found[k]
        count += in_box(box, spot_at(graph, index).x, spot_at(graph, index).y)
        found[queued] = index = graph.nodes[index].sibling
        queued += index != NONE
        k += 1
    return count


cdef class Window:
    """The frames from `begin` to `end`, whose light the cache has already taken out.

    `spots` is a slice of the movie's array that starts at index `base` and includes both frozen frames.
    Without a cache, only links can be drawn.
    """

    def __init__(
        self, Cache cache, Prior prior not None, const Spot[::1] spots, int base, int begin, int end
    ):
        cdef SpotGraph *graph = &self.graph
        if not 0 <= begin <= end <= prior.values.last_frame + 1:
            raise ValueError("the window is not in the movie")
        if cache is not None:
            graph.pixels = &cache.pixels
            if begin < graph.pixels.first or end > graph.pixels.first + graph.pixels.count:
                raise ValueError("the cache does not hold the window's frames")
        self.cache, self.prior, graph.prior = cache, prior, &prior.values
        graph.begin, graph.end = begin, end
        graph.first, graph.stop = max(begin - 1, 0), min(end, prior.values.last_frame) + 1
        graph.rows = (prior.values.zone_rows - 2 * prior.values.zone_margin - 1 >> BUCKET_SHIFT) + 1
        graph.columns = (prior.values.zone_columns - 2 * prior.values.zone_margin - 1 >> BUCKET_SHIFT) + 1
        graph.free = NONE
        cdef size_t size = sizeof(int) * graph.rows * graph.columns * (graph.stop - graph.first)
        graph.buckets = <int *>malloc(size)
        if graph.buckets == NULL or not reserve(graph, spots.shape[0] + 1):
            raise MemoryError
        memset(graph.buckets, 0xff, size)
        cdef bint is_sound
        with nogil:
            is_sound = load(graph, spots, base)
        if not is_sound:
            raise ValueError("the spots are not tracks of this window and model")

    def __dealloc__(self):
        free(self.graph.nodes)
        free(self.graph.order)
        free(self.graph.buckets)

    cdef check_memory(self):
        if self.graph.out_of_memory:
            raise MemoryError

    def log_crowding(self):
        """Of all close pairs, those in the frozen frames included."""
        cdef double twice = 0
        cdef int index
        with nogil:
            for index in range(self.graph.used):
                if self.graph.nodes[index].bucket != NONE:
                    twice += log_crowding_of(&self.graph, index)
        return twice / 2

    def slots(self):
        """The slot of each of `spots()`. It leaves every slot's row in the graph's scratch."""
        cdef SpotGraph *graph = &self.graph
        cdef int[::1] starts = np.zeros(graph.stop - graph.first + 1, np.intc)
        array = np.empty(graph.used, np.intc)
        cdef int[::1] slots = array
        cdef int index, t
        with nogil:
            for index in range(graph.used):
                if graph.nodes[index].bucket != NONE:
                    starts[spot_at(graph, index).frame - graph.first + 1] += 1
            for t in range(1, starts.shape[0]):
                starts[t] += starts[t - 1]
            for index in range(graph.used):
                if graph.nodes[index].bucket != NONE:
                    t = spot_at(graph, index).frame - graph.first
                    graph.order[index], slots[starts[t]] = starts[t], index
                    starts[t] += 1
        return array[: starts[graph.end - graph.first - 1] if graph.end > graph.first else 0]

    def spots(self):
        """All but the trailing frozen frame, sorted by frame, with links counted from the first.

        Frozen frames keep their order, so a link past the end points into the next window's array.
        """
        cdef int[::1] slots = self.slots()
        array = np.empty(slots.shape[0], SPOT)
        cdef Spot[::1] out = array
        cdef int row
        with nogil:
            for row in range(slots.shape[0]):
                out[row] = spot_at(&self.graph, slots[row])[0]
                if out[row].next != NONE:
                    out[row].next = self.graph.order[out[row].next]
        return array


cdef bint load(SpotGraph *graph, const Spot[::1] spots, int base) noexcept nogil:
    cdef int index, later, count = spots.shape[0]
    for index in range(count):
        if not (
            graph.first <= spots[index].frame < graph.stop and spots[index].lit + spots[index].dormant < 2
            and spots[index].state < graph.prior.state.count and spots[index].blur < graph.prior.blur.count
        ):
            return False
        insert(graph, &spots[index])
    for index in range(count):
        if spots[index].next != NONE and spots[index].frame < graph.end:
            later = spots[index].next - base
            if not 0 <= later < count or spots[later].frame != spots[index].frame + 1:
                return False
            if graph.nodes[later].previous != NONE:
                return False
            join(graph, index, later)
    return True
