"""Pair the members of two large sets one to one, when each has only a few candidates."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from pytrack.model.neighbours import stacked

Indices = NDArray[np.intp]
Floats = NDArray[np.float64]

MAX_DENSE_CELLS = 4_000_000  # a 32 MB cost matrix; larger groups go to the sparse solver


def nearby_spots(left: pd.DataFrame, right: pd.DataFrame, gate: float) -> tuple[Indices, Indices, Floats]:
    """Return the row positions and distance of all pairs in one frame that are under `gate` apart."""
    left_tree, right_tree = (
        KDTree(stacked(spots["x"], spots["y"], spots["frame"], gate)) for spots in (left, right)
    )
    pairs = left_tree.sparse_distance_matrix(right_tree, gate, output_type="ndarray")
    pairs = pairs[pairs["v"] < gate]
    return pairs["i"], pairs["j"], pairs["v"]


def best_pairs(left: Indices, right: Indices, gain: Floats) -> Indices:
    """Choose among distinct candidate pairs those of greatest total gain that use no member twice.

    Returns positions in the arguments. A pair that gains nothing is never chosen.
    """
    useful = np.flatnonzero(gain > 0)
    if not useful.size:
        return useful
    group = _competing_groups(left[useful], right[useful])
    unrivalled = np.bincount(group)[group] == 1
    chosen = [useful[unrivalled]]
    contested = useful[~unrivalled]
    for members in pd.Series(contested).groupby(group[~unrivalled]).indices.values():
        pairs = contested[members]
        chosen.append(pairs[_assign(left[pairs], right[pairs], gain[pairs])])
    return np.sort(np.concatenate(chosen))


def _competing_groups(left: Indices, right: Indices) -> Indices:
    """Label the pairs so that those which share a member, directly or not, share a label."""
    right = right + left.max() + 1
    size = right.max() + 1
    graph = sparse.coo_matrix((np.ones(len(left), bool), (left, right)), shape=(size, size))
    return csgraph.connected_components(graph, directed=False)[1][left]


def _assign(left: Indices, right: Indices, gain: Floats) -> NDArray[np.bool_]:
    rows, columns = (np.unique(side, return_inverse=True)[1] for side in (left, right))
    height, width = int(rows.max()) + 1, int(columns.max()) + 1
    if height * width <= MAX_DENSE_CELLS:
        gains = np.zeros((height, width))
        gains[rows, columns] = gain
        paired_rows, paired_columns = linear_sum_assignment(gains, maximize=True)
    else:
        # This solver pairs every row and takes no zero costs, so each row gets a spare column of its own.
        ceiling = 2 * gain.max()
        costs = sparse.coo_matrix((ceiling - gain, (rows, columns)), shape=(height, width))
        costs = sparse.hstack([costs, ceiling * sparse.identity(height)], format="csr")
        paired_rows, paired_columns = csgraph.min_weight_full_bipartite_matching(costs)
    partner = np.full(height, -1)
    partner[paired_rows] = paired_columns
    return partner[rows] == columns
