"""The forward and backward passes of `warmup/fit_motion.py`, over many pieces of track side by side."""

import numpy as np


def smooth_states(
    const double[::1] start, const double[:, ::1] switching, const double[:, ::1] by_chance,
    const double[:, :, ::1] entering, const double[:, :, ::1] staying, int states,
):
    """(step, last state, state, piece) probabilities of true links, and each step's likelihood.

    A transition weighs `by_chance`, plus `staying` if the state stays and else `switching × entering`. Hidden
    states beyond `states` count as the last.
    """
    cdef Py_ssize_t steps = entering.shape[0], size = entering.shape[1], pieces = entering.shape[2]
    if not (
        0 < states <= size == start.shape[0] and np.shape(switching) == np.shape(by_chance) == (size, size)
        and np.shape(staying) == np.shape(entering)
    ):
        raise ValueError("the shapes differ")
    arrays = np.zeros((steps, states, states, pieces)), np.zeros((steps, pieces))
    cdef double[:, :, :, ::1] pairs = arrays[0]
    cdef double[:, ::1] totals = arrays[1]
    cdef double[:, :, ::1] forward = np.zeros((steps + 1, size, pieces))
    cdef double[:, ::1] backward = np.ones((size, pieces)), after = np.empty((size, pieces))
    cdef const double *weights
    cdef double *folded
    cdef double share, chance, linked
    cdef Py_ssize_t t, j, k, p
    with nogil:
        for k in range(size):
            forward[0, k, :] = start[k]
        for t in range(steps if pieces else 0):
            for k in range(size):
                for j in range(size):
                    weights = &staying[t, k, 0] if j == k else &entering[t, k, 0]
                    share, chance = 1 if j == k else switching[j, k], by_chance[j, k]
                    for p in range(pieces if share or chance else 0):
                        forward[t + 1, k, p] += forward[t, j, p] * (share * weights[p] + chance)
                for p in range(pieces):
                    totals[t, p] += forward[t + 1, k, p]
            for k in range(size):
                for p in range(pieces):
                    forward[t + 1, k, p] /= totals[t, p]
        for t in range(steps - 1 if pieces else -1, -1, -1):
            for k in range(size):
                for p in range(pieces):
                    after[k, p], backward[k, p] = backward[k, p] / totals[t, p], 0
            for j in range(size):
                for k in range(size):
                    weights = &staying[t, k, 0] if j == k else &entering[t, k, 0]
                    share, chance = 1 if j == k else switching[j, k], by_chance[j, k]
                    folded = &pairs[t, min(j, states - 1), min(k, states - 1), 0]
                    for p in range(pieces if share or chance else 0):
                        linked = share * weights[p] * after[k, p]
                        folded[p] += forward[t, j, p] * linked
                        backward[j, p] += linked + chance * after[k, p]
    return arrays
