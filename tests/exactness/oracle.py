"""The joint density of tracks and pixels, in plain NumPy. It only reads the model's values."""

import numpy as np
from scipy.ndimage import maximum_filter

from pytrack.model.imaging.psf import BLUR_STEP
from pytrack.model.prior.brightness import DriftingIntensity
from pytrack.model.prior.field import RIM_WIDTH
from pytrack.model.prior.motion import NearConstantVelocity
from pytrack.model.prior.population import OUTSIDE_SURVIVAL, CloudBirths


def has_velocity(model):
    return isinstance(model.motion, NearConstantVelocity)


def has_cloud(model):
    return isinstance(model.population, CloudBirths)


def has_drifting_intensity(model):
    return isinstance(model.brightness, DriftingIntensity)


def log_normal(deviation, variance):
    return -0.5 * (np.square(deviation) / variance + np.log(2 * np.pi * variance))


def columns(spots):
    return {
        name: spots[name].astype(float if spots.dtype[name].kind == "f" else int)
        for name in spots.dtype.names
    }


def rows(table, which):
    return {name: column[which] for name, column in table.items()}


def split_up(spots):
    """The first spots of tracks, the earlier and later spots of links, and the last spots."""
    table = columns(spots)
    is_linked = table["next"] >= 0
    later = table["next"][is_linked]
    is_first = np.bincount(later, minlength=len(spots)) == 0
    return rows(table, is_first), rows(table, is_linked), rows(table, later), rows(table, ~is_linked)


def lies_on(region, spots, margin=0):
    """Whether each spot's pixel is in a boolean image that starts `margin` px before the frame."""
    row, column = (np.rint(spots[axis]).astype(int) + margin for axis in "yx")
    within = (row >= 0) & (row < region.shape[0]) & (column >= 0) & (column < region.shape[1])
    return within & region[row * within, column * within]


# The prior


def log_birth(model, p, spots):
    inside, is_standing = model.field.inside, spots["frame"] == 0
    if has_cloud(model):
        density = np.log(np.where(is_standing, p["initial_count"], p["birth_rate"]))
        density += sum(log_normal(spots[a] - p[f"birth_{a}"], p["birth_position_variance"]) for a in "xy")
    else:
        with_rim = maximum_filter(np.pad(inside, RIM_WIDTH), 2 * RIM_WIDTH + 1, mode="constant")
        entries = p["entry_rate"] / (with_rim.sum() - inside.sum())
        later = np.where(lies_on(inside, spots), p["birth_rate"] / inside.sum(), entries)
        rate = np.where(is_standing, p["initial_count"] / with_rim.sum(), later)
        density = np.where(lies_on(with_rim, spots, RIM_WIDTH), np.log(rate), -np.inf)
    if has_velocity(model):
        density += sum(log_normal(spots[v], p["birth_velocity_variance"]) for v in ("vx", "vy"))
    else:
        density += np.log(p["birth_state"][spots["state"]])
    if model.psf.levels > 1:
        density += np.log(p["birth_blur"][spots["blur"]])
    name = "birth_intensity" if has_drifting_intensity(model) else "birth_brightness"
    density += log_normal(spots["brightness"] - p[name], p[f"{name}_variance"])
    return np.where(spots["lit"], density, -np.inf)


def survival(model, p, spots):
    is_governed = has_cloud(model) | lies_on(model.field.inside, spots)
    return np.where(is_governed, p["survival"][spots["state"]], OUTSIDE_SURVIVAL)


def innovations(model, p, earlier, later):
    """The Gaussian parts of each link: name -> (deviation, variance)."""
    drift = p["drift"][earlier["frame"]].T if model.has_drift else (0, 0)
    parts = {}
    for axis, common in zip("xy", drift, strict=True):
        step = later[axis] - earlier[axis] - common
        if has_velocity(model):
            # The paper's covariance, kick × [[1/3, 1/2], [1/2, 1]], as the step and then the kick given it.
            variance, step = p[f"kick_variance_{axis}"], step - earlier[f"v{axis}"]
            parts[f"step {axis}"] = step, variance / 3
            parts[f"kick {axis}"] = later[f"v{axis}"] - earlier[f"v{axis}"] - 1.5 * step, variance / 4
        else:
            parts[f"step {axis}"] = step, p["step_variance"][earlier["state"]]
    if has_drifting_intensity(model):
        parts["flicker"] = later["brightness"] - earlier["brightness"], p["intensity_step_variance"]
    else:
        before, after = (each["brightness"] - p["brightness_mean"] for each in (earlier, later))
        parts["flicker"] = after - p["brightness_memory"] * before, p["brightness_step_variance"]
    return parts


def log_link(model, p, earlier, later):
    density = np.log(survival(model, p, earlier))
    density += sum(log_normal(*part) for part in innovations(model, p, earlier, later).values())
    if not has_velocity(model):
        density += np.log(p["switching"][earlier["state"], later["state"]])
    if model.psf.levels > 1:
        density += np.log(p["blur_switching"][earlier["blur"], later["blur"]])
    if model.has_blinking:
        chance_lit = np.where(earlier["lit"], 1 - p["blink_off"], p["blink_on"])
        density += np.log(np.where(later["lit"], chance_lit, 1 - chance_lit))
    return density


def log_death(model, p, spots):
    return np.log(1 - survival(model, p, spots)) * (spots["frame"] < model.frames - 1)


def log_prior(model, p, spots):
    """Without the factor exp(-expected tracks), which is the same for all tracks."""
    first, earlier, later, last = split_up(spots)
    return (
        log_birth(model, p, first).sum()
        + log_link(model, p, earlier, later).sum()
        + log_death(model, p, last).sum()
    )


# The likelihood


def unit_spots(psf, psf_sigma, spots, frame_shape):
    """(spot, y, x) images of unit intensity."""
    core = (psf_sigma * BLUR_STEP ** spots["blur"][:, None]) ** 2 + psf.pixel_integrated / 12
    halo = core + (psf.halo_ratio**2 - 1) * psf_sigma**2
    radius = np.array(psf.radii)[spots["blur"], None]

    def profile(axis, size, variance):
        centre, pixels = spots[axis][:, None].astype(float), np.arange(size)
        return np.exp(log_normal(pixels - centre, variance)) * (np.abs(pixels - np.rint(centre)) <= radius)

    return sum(
        share
        * profile("y", frame_shape[0], variance)[:, :, None]
        * profile("x", frame_shape[1], variance)[:, None]
        for share, variance in ((1 - psf.halo, core), (psf.halo, halo))
        if share
    )


def light(model, p, spots):
    frames, height, width = model.shape
    intensity = spots["brightness"].astype(float)
    if not has_drifting_intensity(model):
        intensity = model.brightness.floor + np.exp(intensity)
    units = unit_spots(model.psf, p["psf_sigma"], spots, (height, width)).reshape(-1, height * width)
    return (((spots["frame"] == np.arange(frames)[:, None]) * intensity * spots["lit"]) @ units).reshape(
        model.shape
    )


def background(model, p):
    return np.broadcast_to(p["background"][:, None, None], model.shape)


def noise_variance(model, p):
    """With a flat background and no guide."""
    noise = model.noise
    shot = 1 + noise.gain * np.maximum(background(model, p) - noise.darkest, 0)
    return noise.inflation * p["noise_variance"][:, None, None] * shot


def residual(model, p, spots, images):
    """In standard deviations, and zero on ignored pixels."""
    errors = (images - background(model, p) - light(model, p, spots)) / np.sqrt(noise_variance(model, p))
    return np.where(model.sensor.usable & np.isfinite(images), errors, 0)


def log_likelihood(model, p, spots, images):
    """Without the normalising constant."""
    return -np.square(residual(model, p, spots, images)).sum() / 2
