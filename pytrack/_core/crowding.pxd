# A cost for each two lit spots of a frame that lie close together. It is zero unless the spots' shape fits so
# badly that a second spot on top of the first would pay for itself.
#
# It reaches no further than two patches do, so cells stay independent.

from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport SpotGraph, bucket_at, grid_line, spot_at


cdef inline float log_crowding(const SpotGraph *graph, int frame, float x, float y, int own) noexcept nogil:
    """Of a lit spot at that place, with all others but the one in the slot `own`, which may be NONE."""
    cdef float reach = graph.prior.crowding_reach, total = 0, closeness
    cdef int row, column, index
    cdef const Spot *other
    if graph.prior.crowding_cost == 0:
        return 0
    for row in range(grid_line(y - reach, graph.rows), grid_line(y + reach, graph.rows) + 1):
        for column in range(grid_line(x - reach, graph.columns), grid_line(x + reach, graph.columns) + 1):
            index = graph.buckets[bucket_at(graph, frame, row, column)]
            while index != NONE:
                other = spot_at(graph, index)
                closeness = 1 - ((other.x - x) ** 2 + (other.y - y) ** 2) / (reach * reach)
                if closeness > 0 and other.lit and index != own:
                    total += min(2 * closeness, <float>1)
                index = graph.nodes[index].sibling
    return -graph.prior.crowding_cost * total


cdef inline float log_crowding_of(const SpotGraph *graph, int index) noexcept nogil:
    cdef const Spot *spot = spot_at(graph, index)
    return log_crowding(graph, spot.frame, spot.x, spot.y, index) if spot.lit else 0
