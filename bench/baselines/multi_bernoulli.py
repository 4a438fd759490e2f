"""The multi-Bernoulli track-before-detect filter of Vo, Vo, Pham and Suter (2010).

Each hypothesised target exists with some probability, and has a cloud of particles for its state. Each is
updated against the frame as if it were alone there, which is exact only while spots do not overlap.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit, logit, logsumexp, softmax

from bench.baselines.knowledge import Knowledge, knowledge_of
from bench.microscope import Scene
from bench.paper_scene import PaperScene
from bench.scenes import in_field

# Jiang and Singh's settings.
PRUNE_BELOW = 0.01  # probability of existence
MERGE_DISTANCE = 0.75  # px
FEWEST_PARTICLES, MAX_PARTICLES = 5000, 8000

REPORT_ABOVE = 0.5  # probability of existence
BIRTH_CLEARANCE = 3.0  # px: spots of the paper's width share little light beyond this


@dataclass
class Target:
    log_odds: float  # of existing
    particles: np.ndarray  # of equal weight, one a row, starting with x, y and intensity
    label: int | None = None  # given when it is first reported

    @property
    def existence(self) -> float:
        return float(expit(self.log_odds))

    @property
    def position(self) -> np.ndarray:
        return self.particles[:, :2].mean(axis=0)


def track(
    movie: np.ndarray,
    scene: Scene | PaperScene,
    *,
    merge_distance: float = MERGE_DISTANCE,
    birth_clearance: float = BIRTH_CLEARANCE,
    seed: int = 0,
) -> pd.DataFrame:
    """Filter a movie of this scene, whose true parameters the filter is told.

    No target is born within `birth_clearance` pixels of a tracked one. The paper has no such rule, and 0
    gives its filter, whose birth terms settle on a spot that is already tracked and so miss new ones.

    Returns `particle, frame, x, y, x_std, y_std, probability`, each row from the frames up to its own.
    """
    rng = np.random.default_rng(seed)
    known = knowledge_of(scene, movie)
    labels = itertools.count()
    targets: list[Target] = []
    rows = []
    for frame in range(len(movie)):
        targets = _survivors(targets, known, frame, rng)
        tracked = [target.position for target in targets if target.existence > REPORT_ABOVE]
        targets = merge(targets + _newborn(known, frame, tracked, birth_clearance, rng), merge_distance)
        for target in targets:
            if target.existence > REPORT_ABOVE:
                target.label = next(labels) if target.label is None else target.label
                spread = target.particles[:, :2].std(axis=0)
                rows.append((target.label, frame, *target.position, *spread, target.existence))
    spots = pd.DataFrame(rows, columns=["particle", "frame", "x", "y", "x_std", "y_std", "probability"])
    return in_field(spots, movie.shape).sort_values(["particle", "frame"], ignore_index=True)


def update(
    existence: float, clouds: np.ndarray, log_ratios: np.ndarray, rng: np.random.Generator
) -> list[Target]:
    """Weigh each predicted cloud by its particles' likelihood ratios g, and return those worth keeping.

    With ϱ the mean of g, existence r becomes rϱ / (1 − r + rϱ): its odds grow by ϱ.
    """
    log_odds = logit(existence) + logsumexp(log_ratios, axis=1) - np.log(clouds.shape[1])
    targets = []
    for kept in np.flatnonzero(log_odds >= logit(PRUNE_BELOW)):
        count = max(FEWEST_PARTICLES, round(MAX_PARTICLES * expit(log_odds[kept])))
        comb = (rng.random() + np.arange(count)) / count  # systematic resampling
        ancestors = np.searchsorted(softmax(log_ratios[kept]).cumsum()[:-1], comb)
        targets.append(Target(log_odds[kept], clouds[kept, ancestors]))
    return targets


def merge(targets: list[Target], distance: float) -> list[Target]:
    """Of targets that follow the same spot, keep the oldest track, or else the likeliest.

    Pooling their particles instead would blur a track's velocity with that of each newborn copy.
    """

    def seniority(target: Target) -> tuple[float, float]:
        established = target.label is not None and target.existence > REPORT_ABOVE
        return (target.label or 0) if established else np.inf, -target.log_odds

    kept, centres = [], np.zeros((0, 2))
    for target in sorted(targets, key=seniority):
        centre = target.position
        if (np.linalg.norm(centres - centre, axis=1) >= distance).all():
            kept.append(target)
            centres = np.vstack([centres, centre])
    return kept


def _survivors(targets: list[Target], known: Knowledge, frame: int, rng: np.random.Generator) -> list[Target]:
    survivors = []
    for target in targets:
        cloud = known.moved(target.particles, rng)[None]
        for updated in update(
            known.survival * target.existence, cloud, _log_ratios(known, frame, cloud), rng
        ):
            updated.label = target.label
            survivors.append(updated)
    return survivors


def _newborn(
    known: Knowledge, frame: int, tracked: list[np.ndarray], clearance: float, rng: np.random.Generator
) -> list[Target]:
    existence, clouds = known.birth_terms(frame, rng)
    log_ratios = _log_ratios(known, frame, clouds)
    if tracked:
        nearest, _ = KDTree(tracked).query(clouds[..., :2], distance_upper_bound=clearance)
        log_ratios = np.where(nearest < clearance, -np.inf, log_ratios)
    targets = update(existence, clouds, log_ratios, rng)
    for target in targets:
        # One frame says nothing of motion, but resampling leaves only a few ancestors' guesses at it.
        target.particles[:, 3:] = known.first_motion(len(target.particles), rng)
    return targets


def _log_ratios(known: Knowledge, frame: int, clouds: np.ndarray) -> np.ndarray:
    x, y, intensity = clouds.reshape(-1, clouds.shape[2]).T[:3]
    return known.likelihood.score(frame, x, y, intensity).reshape(clouds.shape[:2])
