"""Warm-up: mends a molecule that has been parted into two tracks, too long a run for the merge move."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pytrack._core.spots import number_tracks
from pytrack.model.state import ChainState
from pytrack.model.tracks import select

TWIN_DISTANCE = 0.8  # spot widths
SATELLITE_DISTANCE = 1.3  # spot widths
SATELLITE_SHARE = 0.25  # of its host's light: what annealing chips off a very bright molecule
TWIN_FRAMES = 4  # two molecules seldom stay so close for so long
TWIN_SHARE = 0.8  # and for so much of the time that both are there


def merge_twins(state: ChainState) -> ChainState:
    spots = state.spots.copy()
    psf_sigma = state.parameters["psf_sigma"]
    reach = SATELLITE_DISTANCE * psf_sigma
    points = np.column_stack([spots["x"], spots["y"], 2 * reach * spots["frame"]])
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    pairs = pairs[spots["lit"][pairs].all(axis=1)]
    if not len(pairs):
        return state
    track, intensity = number_tracks(spots["next"]), spots["intensity"].copy()
    seniority = np.argsort(np.argsort(-np.bincount(track, intensity), kind="stable"))[track]
    pairs = np.take_along_axis(pairs, seniority[pairs].argsort(axis=1), axis=1)
    is_close = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1) < TWIN_DISTANCE * psf_sigma
    couple = np.unique(track[pairs], axis=0, return_inverse=True)[1].ravel()
    first = spots["frame"][np.unique(track, return_index=True)[1]]
    shared = (first + np.bincount(track))[track[pairs]].min(axis=1) - first[track[pairs]].max(axis=1)
    is_twin = np.bincount(couple, is_close)[couple] >= np.maximum(TWIN_SHARE * shared, TWIN_FRAMES)
    is_satellite = intensity[pairs[:, 1]] < SATELLITE_SHARE * intensity[pairs[:, 0]]
    is_kept = np.ones(len(spots), bool)
    for host, guest in sorted(pairs[is_twin | is_satellite].tolist()):
        if is_kept[host] and is_kept[guest]:
            intensity[host] += intensity[guest]
            for axis in (spots["x"], spots["y"]):
                axis[host] += intensity[guest] / intensity[host] * (axis[guest] - axis[host])
            is_kept[guest] = False
    state.model.brightness.set_intensity(spots, intensity)
    return replace(state, spots=select(spots, np.flatnonzero(is_kept)))
