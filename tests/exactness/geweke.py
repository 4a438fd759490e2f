"""Geweke's test, paired: a step that keeps the posterior leaves the mean of every statistic where it was.

Each replicate starts from the tracks that made its movie. PYTRACK_TEST_EFFORT multiplies the replicates, and
PYTRACK_TEST_SEED picks other ones.
"""

import os
from functools import cache

import numpy as np
from scipy import special

from tests.exactness import oracle
from tests.exactness.scenes import cached_residual, draw_scene

EFFORT = int(os.environ.get("PYTRACK_TEST_EFFORT", "1"))
FIRST_SEED = 1_000_000 * int(os.environ.get("PYTRACK_TEST_SEED", "0"))
LIMIT = 5.0  # sd: one statistic in two million exceeds this by chance, and the suite looks at some 4000
CLOSE = 2.5  # px: spots nearer than this share much of their light
RESIDUAL_TOLERANCE = 2e-3  # sd: rounding in single precision, after thousands of updates


def seeds(replicates):
    return range(FIRST_SEED, FIRST_SEED + EFFORT * replicates)


def shifts(changes):
    """Each statistic's summed change over replicates, in sd, where it exceeds LIMIT.

    A reversible step's changes are symmetric about zero, so this ratio has light tails whatever theirs are.
    """
    names = list(changes[0])
    table = np.array([[change[name] for name in names] for change in changes], float)
    assert np.isfinite(table).all()
    scores = table.sum(axis=0) / np.sqrt(np.square(table).sum(axis=0) + 1e-3)
    return {
        name: round(float(score), 1) for name, score in zip(names, scores, strict=True) if abs(score) > LIMIT
    }


def difference(after, before):
    return {name: after[name] - before[name] for name in before}


def moments(name, deviates):
    """Centred, so that a change in the number of spots does not drown them."""
    return {name: deviates.sum(), f"{name}²": (np.square(deviates) - 1).sum()}


def statistics(scene, spots, residual):
    model, p = scene.model, scene.parameters
    frames, height, width = model.shape
    every = oracle.columns(spots)
    first, earlier, later, last = oracle.split_up(spots)
    assert np.isfinite(oracle.log_birth(model, p, first)).all(), (
        "a track has a start that the prior rules out"
    )
    x, y, frame = every["x"] - (width - 1) / 2, every["y"] - (height - 1) / 2, every["frame"]
    distances = np.hypot(x - x[:, None], y - y[:, None])
    is_close = np.triu((frame == frame[:, None]) & (distances < CLOSE), 1)
    name = "birth_intensity" if oracle.has_drifting_intensity(model) else "birth_brightness"
    found = {
        "spots": len(spots),
        "tracks": len(first["x"]),
        "links": len(later["x"]),
        "lone spots": np.sum(first["next"] < 0),
        "pairs of links": np.sum(later["next"] >= 0),
        "spots in the first frame": np.sum(frame == 0),
        "spots in the last frame": np.sum(frame == frames - 1),
        "births over time": np.sum(first["frame"] - frames / 2),
        "deaths over time": np.sum(last["frame"] - frames / 2),
        "births outside": np.sum(~oracle.lies_on(model.field.inside, first)),
        "deaths outside": np.sum(~oracle.lies_on(model.field.inside, last)),
        "spots far outside": np.sum(
            (abs(x) > width / 2 + model.field.margin) | (abs(y) > height / 2 + model.field.margin)
        ),
        "x": x.sum(),
        "y": y.sum(),
        "distance from the centre": np.sum(x**2 / width**2 + y**2 / height**2 - 1 / 6),
        "place within the pixel": np.sum(np.cos(2 * np.pi * every["x"]) + np.cos(2 * np.pi * every["y"])),
        "close pairs": is_close.sum(),
        "their distance": np.sum(distances[is_close] - CLOSE * 2 / 3),
        "their unevenness": np.sum(abs(every["brightness"] - every["brightness"][:, None])[is_close]),
        "brightness": np.sum(every["brightness"] - p[name]),
        "squared residual": np.square(residual).sum(),
        "residual": residual.sum(),
        **moments("birth brightness", (first["brightness"] - p[name]) / np.sqrt(p[f"{name}_variance"])),
    }
    for part, (deviation, variance) in oracle.innovations(model, p, earlier, later).items():
        found |= moments(part, deviation / np.sqrt(variance))
        found[f"large {part}"] = np.sum((abs(deviation) > 2 * np.sqrt(variance)) - 0.1)
        found[f"{part} as blur changes"] = np.sum(deviation * (later["blur"] - earlier["blur"]))
    if oracle.has_velocity(model):
        found |= moments(
            "birth velocity", np.r_[first["vx"], first["vy"]] / np.sqrt(p["birth_velocity_variance"])
        )
    if "kick_variance" in p:
        is_running, goes_on = oracle.is_running(model, every), oracle.is_running(model, earlier)
        assert not np.hypot(every["vx"], every["vy"])[~is_running].any()
        kicks = np.array([later[v] - earlier[v] for v in ("vx", "vy")])[
            :, goes_on & oracle.is_running(model, later)
        ]
        found |= moments("kick", kicks / np.sqrt(p["kick_variance"]))
        new = np.r_[every["vx"], every["vy"]][np.tile(is_running, 2)]
        found |= moments("velocity", new / np.sqrt(p["birth_velocity_variance"]))
        found["runs"] = is_running.sum() - kicks.shape[1]
    for k, deviates in enumerate(oracle.shape_deviates(model, p, spots).T):
        found |= moments(f"shape {k}", special.ndtri(special.stdtr(oracle.SHAPE_FREEDOM, deviates)))
    if not oracle.has_drifting_intensity(model):
        found["outliers"] = np.sum(every["brightness"] > oracle.knee(model))
        for label in ("state", "blur", "lit", "dormant"):
            found |= {
                label: np.sum(every[label] - 0.7),
                f"{label} at birth": np.sum(first[label] - 0.7),
                f"{label} at death": np.sum(last[label] - 0.7),
                f"{label} rises": np.sum(later[label] > earlier[label]),
                f"{label} falls": np.sum(later[label] < earlier[label]),
            }
    return found


@cache
def true_statistics(scene):
    return statistics(scene, scene.spots, scene.residual(scene.spots))


def change_to(scene, spots):
    return difference(statistics(scene, spots, scene.residual(spots)), true_statistics(scene))


def geweke(kind, shape, replicates, run):
    """Calls `run(scene, batch, rng)` on each replicate. Returns what moved, and all the changes."""
    changes = []
    for seed in seeds(replicates):
        scene = draw_scene(kind, shape, seed)
        batch = scene.batch()
        run(scene, batch, np.random.default_rng(seed))
        spots = batch.window.spots()
        residual = scene.residual(spots)
        assert abs(cached_residual(batch.window.cache) - residual).max() < RESIDUAL_TOLERANCE
        changes.append(difference(statistics(scene, spots, residual), true_statistics(scene)))
    return shifts(changes), changes


def share_changed(changes, name):
    return np.mean([abs(change[name]) > 1e-3 for change in changes])
