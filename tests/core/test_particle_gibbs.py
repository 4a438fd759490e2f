"""Particle Gibbs against the exact posterior of one track, summed on a grid."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from pytrack._core.smc import update_tracks
from pytrack.model.tracks import make_spots
from tests.exactness import oracle
from tests.exactness.geweke import FIRST_SEED, LIMIT
from tests.exactness.scenes import EVEN, LASTING, Scene, film, make_model, make_parameters

FRAMES, SIDE = 3, 25
CENTRE = 16  # px, far from the scenes' mask and edges
PLACES = CENTRE + (np.arange(-32, 32) + 0.5) / 8  # no point is on a pixel's border, where a window jumps
CHAINS, WARM_UP, DRAWS, THINNING = 100, 200, 60, 10
GRID_ERROR = 0.003  # of a mean


def parameters_of(model):
    """The same in every frame, so that copies of the movie can lie end to end."""
    constant = {"background": np.zeros(model.frames), "noise_variance": np.full(model.frames, 0.8)}
    return make_parameters(model) | constant | {"drift": np.tile([0.3, -0.2], (model.frames, 1))}


def track_scene(kind, copies):
    """Each copy has an empty frame after it. The middle spot is dim, so that it may be dark."""
    model = make_model(kind, ((FRAMES + 1) * copies, SIDE, SIDE))
    index = np.arange(FRAMES * copies)
    spots = make_spots(
        len(index),
        frame=index + index // FRAMES,
        next=np.where(index % FRAMES < FRAMES - 1, index + 1, -1),
        x=np.tile(CENTRE + np.array([-0.3, 0.2, 0.4]), copies),
        y=np.tile(CENTRE + np.array([0.2, 0.1, -0.4]), copies),
    )
    model.brightness.set_intensity(spots, np.tile([24.0, 8.0, 24.0], copies))
    return model, spots


@cache
def movie(kind):
    model, spots = track_scene(kind, 1)
    return film(model, parameters_of(model), spots, np.random.default_rng(3))


def grid_likelihoods(scene, levels):
    """(frame, lit, y, x, brightness) likelihood ratios."""
    model, p = scene.model, scene.parameters
    weights = model.sensor.usable / oracle.noise_variance(model, p)[:FRAMES]
    intensity = levels if oracle.has_drifting_intensity(model) else model.brightness.floor + np.exp(levels)
    y, x = np.meshgrid(PLACES, PLACES, indexing="ij")
    grid = make_spots(x.size, x=x.ravel(), y=y.ravel())
    units = oracle.unit_spots(model.psf.profile(p["psf_sigma"]), grid, (SIDE, SIDE))
    match = np.tensordot(weights * scene.images[:FRAMES], units, ((1, 2), (1, 2)))[..., None]
    energy = np.tensordot(weights, units**2, ((1, 2), (1, 2)))[..., None]
    ratios = np.ones((FRAMES, 2, *x.shape, len(levels)))
    ratios[:, 1] = np.exp(intensity * match - intensity**2 * energy / 2).reshape(FRAMES, *x.shape, -1)
    return ratios


@cache
def exact_moments(kind):
    """By the forward and backward recursions over (state, lit, y, x, brightness)."""
    scene = movie(kind)
    model, p = scene.model, scene.parameters
    if oracle.has_drifting_intensity(model):
        levels, name, aim = np.arange(0, 32.0), "intensity", np.arange(0, 32.0)
        blinks = np.array([[0, 1], [0, 1]])
    else:
        levels, name = np.arange(-2.5, 4, 0.2), "brightness"
        aim = p["brightness_mean"] + p["brightness_memory"] * (levels - p["brightness_mean"])
        blinks = np.array([[1 - p["blink_on"], p["blink_on"]], [p["blink_off"], 1 - p["blink_off"]]])
    flicker = np.exp(oracle.log_normal(levels - aim[:, None], p[f"{name}_step_variance"]))
    drift = p["drift"][0] * model.has_drift
    step_x, step_y = (
        np.exp(oracle.log_normal(PLACES - PLACES[:, None] - common, p["step_variance"][:, None, None]))
        for common in drift
    )
    link = p["survival"][:, None] * p["switching"], blinks, step_y, step_x, flicker
    born = np.exp(oracle.log_normal(levels - p[f"birth_{name}"], p[f"birth_{name}_variance"]))
    ratios = grid_likelihoods(scene, levels)
    forward = [np.einsum("s,l,a,lyxa->slyxa", p["birth_state"], [0, 1], born, ratios[0])]
    backward = [(1 - p["survival"]).reshape(-1, 1, 1, 1, 1) * np.ones_like(forward[0])]
    for t in range(1, FRAMES):
        ahead = np.einsum("slyxa,sS,lL,syY,sxX,aA->SLYXA", forward[-1], *link, optimize=True)
        forward.append(ahead * ratios[t])
        later = backward[0] * ratios[FRAMES - t]
        backward.insert(0, np.einsum("SLYXA,sS,lL,syY,sxX,aA->slyxa", later, *link, optimize=True))
    values = {"state": np.arange(model.states), "lit": np.arange(2)}
    values |= {"y": PLACES - CENTRE, "x": PLACES - CENTRE, "brightness": levels}
    moments = {}
    for t, (axis, column) in product(range(FRAMES), enumerate(values)):
        marginal = np.einsum(forward[t], range(5), backward[t], range(5), [axis])
        for power in (1, 2):
            moments[t, column, power] = np.average(values[column] ** power, weights=marginal)
    return moments


@pytest.mark.parametrize("particles", [2, 16])
@pytest.mark.parametrize("kind", [LASTING, EVEN])
def test_particle_gibbs_gives_the_exact_posterior_of_a_track(kind, particles):
    model, spots = track_scene(kind, CHAINS)
    window = Scene(model, parameters_of(model), spots, np.tile(movie(kind).images, (CHAINS, 1, 1))).window()
    draws = []
    for step in range(WARM_UP + DRAWS * THINNING):
        update_tracks(window, FIRST_SEED + step, particles)
        if step >= WARM_UP and step % THINNING == 0:
            draws.append(window.spots().reshape(CHAINS, FRAMES))
    draws = np.stack(draws)
    for (t, column, power), exact in exact_moments(kind).items():
        values = draws[column][:, :, t].astype(float) - CENTRE * (column in "xy")
        means = (values**power).mean(axis=0)
        error = means.std(ddof=1) / np.sqrt(CHAINS)
        assert abs(means.mean() - exact) < LIMIT * error + GRID_ERROR, (t, column, power)
