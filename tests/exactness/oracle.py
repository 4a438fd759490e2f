"""The joint density of tracks and pixels, in plain NumPy. It only reads the model's values."""

from functools import cache

import numpy as np
from scipy import fft, stats
from scipy.ndimage import maximum_filter

from pytrack.model.imaging.noise import GLARE_PROFILE
from pytrack.model.prior.brightness import OUTLIER_RISE, OUTLIER_SD, OUTLIER_SHARE, DriftingIntensity
from pytrack.model.prior.motion import NearConstantVelocity, RunsAndDiffusion
from pytrack.model.prior.population import OUTSIDE_SURVIVAL, CloudBirths

LEVEL_STEP = np.log(1.18)
SHAPE_FREEDOM = 5
JUMP_VARIANCE = 0.64


def has_velocity(model):
    return isinstance(model.motion, NearConstantVelocity)


def is_running(model, spots):
    """In the directed state of a model that may have diffusive ones too."""
    return isinstance(model.motion, RunsAndDiffusion) & (spots["state"] == model.states - 1)


def log_new_velocity(p, spots):
    return sum(log_normal(spots[v], p["birth_velocity_variance"]) for v in ("vx", "vy"))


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


def knee(model):
    """In units of brightness."""
    return np.inf if has_drifting_intensity(model) else np.log(model.brightness.knee - model.brightness.floor)


def covariances(spots):
    """(spot, [x, y], [x, y]), in units of the profile's variance."""
    size, stretch, shear = (spots[name].astype(float) for name in ("size", "stretch", "shear"))
    mean = np.sqrt(1 + stretch**2 + shear**2)
    return (np.exp(2 * size) * np.array([[mean + stretch, shear], [shear, mean - stretch]])).transpose(
        2, 0, 1
    )


def shape_deviates(model, p, spots):
    """(spot, value): none for a model without shapes."""
    short = np.log(np.linalg.eigvalsh(covariances(spots))[:, 0]) / 2
    deviates = [(short - LEVEL_STEP * spots["blur"]) / p["size_variance"] ** 0.5] if model.has_shapes else []
    if model.has_ellipses:
        deviates += [(spots[n] - p[f"mean_{n}"]) / p["stretch_variance"] ** 0.5 for n in ("stretch", "shear")]
    return np.reshape(deviates, (len(deviates), len(spots))).T


def log_shapes(model, p, spots):
    if not model.has_shapes or not len(spots):
        assert not any(spots[name].any() for name in ("size", "stretch", "shear"))
        return 0
    deviates = shape_deviates(model, p, spots)
    volume = np.log(p["size_variance"]) / 2 + (np.log(p["stretch_variance"]) if model.has_ellipses else 0)
    return np.sum(
        stats.multivariate_t(np.zeros(deviates.shape[1]), df=SHAPE_FREEDOM).logpdf(deviates) - volume
    )


def log_birth(model, p, spots):
    inside, is_standing = model.field.inside, spots["frame"] == 0
    if has_cloud(model):
        density = np.log(np.where(is_standing, p["initial_count"], p["birth_rate"]))
        density += sum(log_normal(spots[a] - p[f"birth_{a}"], p["birth_position_variance"]) for a in "xy")
    else:
        with_rim = maximum_filter(np.pad(inside, model.field.rim), 2 * model.field.rim + 1, mode="constant")
        entries = p["entry_rate"] / (with_rim.sum() - inside.sum())
        later = np.where(lies_on(inside, spots), p["birth_rate"] / inside.sum(), entries)
        rate = np.where(is_standing, p["initial_count"] / with_rim.sum(), later)
        density = np.where(lies_on(with_rim, spots, model.field.rim), np.log(rate), -np.inf)
    if has_velocity(model):
        density += log_new_velocity(p, spots)
    else:
        density += np.log(p["birth_state"][spots["state"]])
    if is_running(model, spots).any():
        density += log_new_velocity(p, spots) * is_running(model, spots)
    if model.levels > 1:
        density += np.log(p["birth_blur"][spots["blur"]])
    name = "birth_intensity" if has_drifting_intensity(model) else "birth_brightness"
    light = log_normal(spots["brightness"] - p[name], p[f"{name}_variance"])
    if knee(model) < np.inf:
        outlier = log_normal(spots["brightness"] - knee(model) - OUTLIER_RISE, OUTLIER_SD**2)
        light = np.logaddexp(np.log(1 - OUTLIER_SHARE) + light, np.log(OUTLIER_SHARE) + outlier)
    density += light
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
            parts[f"step {axis}"] = step - earlier[f"v{axis}"], p["step_variance"][earlier["state"]]
    if has_drifting_intensity(model):
        parts["flicker"] = later["brightness"] - earlier["brightness"], p["intensity_step_variance"]
    else:
        before, after = (each["brightness"] - p["brightness_mean"] for each in (earlier, later))
        memory = np.where(earlier["brightness"] > knee(model), 1, p["brightness_memory"])
        parts["flicker"] = after - memory * before, p["brightness_step_variance"]
    return parts


def log_link(model, p, earlier, later):
    density = np.log(survival(model, p, earlier))
    parts = innovations(model, p, earlier, later)
    density += sum(log_normal(*part) for part in parts.values())
    if share := p.get("brightness_jumps"):
        jump = log_normal(parts["flicker"][0], JUMP_VARIANCE) - log_normal(*parts["flicker"])
        density += np.logaddexp(np.log(1 - share), np.log(share) + jump)
    if not has_velocity(model):
        density += np.log(p["switching"][earlier["state"], later["state"]])
    if model.levels > 1:
        density += np.log(p["blur_switching"][earlier["blur"], later["blur"]])
    if is_running(model, later).any():
        kicks = sum(log_normal(later[v] - earlier[v], p["kick_variance"]) for v in ("vx", "vy"))
        density += np.where(is_running(model, earlier), kicks, log_new_velocity(p, later)) * is_running(
            model, later
        )
    if model.has_blinking:
        comes_on = np.where(earlier["dormant"], p["long_blink_on"], p["blink_on"])
        chance_lit = np.where(earlier["lit"], 1 - p["blink_off"], comes_on)
        is_long = np.where(earlier["lit"], p["long_blink_share"], earlier["dormant"])
        chance = np.where(
            later["lit"], chance_lit, (1 - chance_lit) * np.where(later["dormant"], is_long, 1 - is_long)
        )
        with np.errstate(divide="ignore"):
            density += np.log(chance)
    return density


def log_death(model, p, spots):
    return np.log(1 - survival(model, p, spots)) * (spots["frame"] < model.frames - 1)


def log_crowding(model, spots):
    lit, (cost, reach) = columns(spots[spots["lit"] > 0]), model.crowding
    squares = sum((lit[axis] - lit[axis][:, None]) ** 2 for axis in "xy")
    is_pair = np.triu(lit["frame"] == lit["frame"][:, None], 1)
    return -cost * np.clip(2 * (1 - squares[is_pair] / reach**2), 0, 1).sum() if cost else 0


def log_prior(model, p, spots):
    """Without the factor exp(-expected tracks), which is the same for all tracks."""
    first, earlier, later, last = split_up(spots)
    return (
        log_birth(model, p, first).sum()
        + log_link(model, p, earlier, later).sum()
        + log_death(model, p, last).sum()
        + log_shapes(model, p, spots)
        + log_crowding(model, spots)
    )


# The likelihood


def unit_spots(profile, spots, frame_shape):
    """(spot, y, x) images of unit intensity."""
    return unit_light(profile, spots, *np.ogrid[: frame_shape[0], : frame_shape[1]])


def unit_light(profile, spots, rows, columns):
    shown = spots.copy()
    shown["size"] = spots["size"].clip(-1, 2.5)
    longest = np.log(np.linalg.eigvalsh(covariances(spots))[:, 1]) / 2
    radius = np.take(profile["radii"], np.rint(longest / LEVEL_STEP).astype(int), mode="clip")[:, None, None]
    x, y = (spots[axis][:, None, None].astype(float) for axis in "xy")
    (xx, xy), (_, yy) = np.linalg.inv(covariances(shown)).transpose(1, 2, 0)[..., None, None]
    squares = xx * (columns - x) ** 2 + 2 * xy * (columns - x) * (rows - y) + yy * (rows - y) ** 2
    in_patch = (abs(columns - np.rint(x)) <= radius) & (abs(rows - np.rint(y)) <= radius)
    core, halo, images = profile["core_variance"], profile["halo_variance"], np.zeros(squares.shape)
    squares = squares[in_patch]
    images[in_patch] = sum(
        share * np.exp(-squares / (2 * variance)) / (2 * np.pi * variance)
        for share, variance in zip(profile["shares"], (core, core / 2, halo, halo / 2), strict=True)
        if share
    )
    return images * np.sqrt(xx * yy - xy**2)


def movie_of(profile, spots, intensity, shape):
    """Each spot's patch, and no more, is worked out: this is where the tests spend their time."""
    steps = np.arange(-int(profile["radii"].max()), int(profile["radii"].max()) + 1)
    rows = np.rint(spots["y"]).astype(int)[:, None, None] + steps[:, None]
    columns = np.rint(spots["x"]).astype(int)[:, None, None] + steps
    counts = (intensity * spots["lit"])[:, None, None] * unit_light(profile, spots, rows, columns)
    is_seen = (rows >= 0) & (rows < shape[1]) & (columns >= 0) & (columns < shape[2])
    pixels = (spots["frame"].astype(int)[:, None, None] * shape[1] + rows) * shape[2] + columns
    return np.bincount(pixels[is_seen], counts[is_seen], np.prod(shape)).reshape(shape).astype(float)


def light(model, p, spots):
    intensity = spots["brightness"].astype(float)
    if not has_drifting_intensity(model):
        intensity = model.brightness.floor + np.exp(intensity)
    return movie_of(model.psf.profile(p["psf_sigma"]), spots, intensity, model.shape)


def cosine_sum(coefficients, shape):
    return fft.idctn(coefficients.astype(float), s=shape, axes=range(-len(shape), 0), norm="ortho")


@cache
def _frozen(model):
    """The background's light less its levels, its stripes, the guide's light, and the glare."""
    background, noise, (frames, *frame_shape) = model.background, model.noise, model.shape
    patterns, stripes = np.zeros(model.shape), np.zeros(model.shape)
    for block, start in zip(background.patterns, range(0, frames, background.block_frames), strict=False):
        own = np.s_[start : start + background.block_frames]
        patterns[own] = background.scales[own, None, None] * cosine_sum(block.lasting, frame_shape)
        if block.slow is not None:
            patterns[own] += cosine_sum(np.insert(block.slow, 0, 0, axis=0), patterns[own].shape)
        if block.quick is not None:
            patterns[own] += cosine_sum(block.quick, frame_shape)
        if block.rows is not None:
            stripes[own] = block.rows[:, :, None] + block.columns[:, None]
    guide = movie_of(noise.guide_profile, noise.guide, noise.guide["intensity"], model.shape)
    return (
        patterns,
        stripes,
        guide,
        movie_of(GLARE_PROFILE, noise.glare, noise.glare["intensity"], model.shape),
    )


def background(model, p):
    patterns, stripes, _, _ = _frozen(model)
    return p["background"][:, None, None] + patterns + stripes


def noise_variance(model, p):
    """Without a tail, whose weights follow the pixels and so cannot make a movie."""
    (patterns, _, guide, glare), noise = _frozen(model), model.noise
    shot = 1 + noise.gain * np.maximum(p["background"][:, None, None] + patterns + guide - noise.darkest, 0)
    return noise.inflation * p["noise_variance"][:, None, None] * shot + glare**2


def residual(model, p, spots, images):
    """In standard deviations, and zero on ignored pixels."""
    errors = (images - background(model, p) - light(model, p, spots)) / np.sqrt(noise_variance(model, p))
    return np.where(model.sensor.usable & np.isfinite(images), errors, 0)


def log_likelihood(model, p, spots, images):
    """Without the normalising constant."""
    return -np.square(residual(model, p, spots, images)).sum() / 2
