"""Parameters drawn from their priors by plain rejection, for checks that start from the model's own story."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from pytrack.model.conjugate import Gaussian, InverseGamma, Parameters
from pytrack.model.model import Model
from pytrack.model.prior.brightness import Brightness, DriftingIntensity
from pytrack.model.prior.motion import NearConstantVelocity, RunsAndDiffusion
from pytrack.model.prior.population import CloudBirths
from pytrack.model.prior.shapes import Blur, Ellipses, Sizes

RATE_PRIOR = (2.0, 1.0)  # Gamma shape and rate: a track or two a frame, where the default allows thousands


def sparse(model: Model) -> Model:
    """A model whose prior draws fit a tiny movie."""
    return replace(model, make_population=partial(model.make_population, rate_prior=RATE_PRIOR))


def draw_value(prior: Gaussian | InverseGamma, rng: np.random.Generator) -> float:
    while True:
        if isinstance(prior, Gaussian):
            value = rng.normal(prior.mean, prior.sd)
        else:
            value = prior.scale / rng.gamma(prior.shape)
        if prior.low <= value <= prior.high:
            return float(value)


def draw_parameters(model: Model, rng: np.random.Generator) -> Parameters:
    """Those of the tracks; the microscope's are left out."""
    drawn: Parameters = {name: draw_value(prior, rng) for name, prior in _scalar_priors(model).items()}
    shape, rate = model.population.rate_prior
    for name in ("initial_count", "birth_rate", "entry_rate"):
        if name in model.declared:
            drawn[name] = rng.gamma(shape) / rate
    drawn["survival"] = rng.beta(*model.population.survival_prior, model.states)
    for part in model.prior_parts:
        if hasattr(part, "switching_prior"):
            start, step = (
                ("birth_blur", "blur_switching") if isinstance(part, Blur) else ("birth_state", "switching")
            )
            drawn[start] = rng.dirichlet(np.ones(len(part.switching_prior)))
            drawn[step] = np.array([rng.dirichlet(row) for row in part.switching_prior])
        if hasattr(part, "jump_prior"):
            drawn["brightness_jumps"] = rng.beta(*part.jump_prior)
        if hasattr(part, "off_prior"):
            drawn["blink_off"], drawn["blink_on"] = rng.beta(*part.off_prior), rng.beta(*part.on_prior)
            drawn["long_blink_share"] = rng.beta(*part.long_share_prior)
            drawn["long_blink_on"] = rng.beta(*part.long_on_prior)
    if "step_variance" in model.declared:
        drawn["step_variance"] = np.array(
            [draw_value(model.motion.variance_prior, rng) for _ in range(model.states)]
        )
    if model.has_drift:
        flow = drawn["drift_x"], drawn["drift_y"]
        drawn["drift"] = rng.normal(flow, drawn["drift_variance"] ** 0.5, (model.frames, 2))
    return drawn


def _scalar_priors(model: Model) -> dict[str, Gaussian | InverseGamma]:
    [light], motion = (each for each in model.prior_parts if isinstance(each, Brightness)), model.motion
    name = "intensity" if isinstance(light, DriftingIntensity) else "brightness"
    priors = {
        f"birth_{name}": light.mean_prior,
        f"birth_{name}_variance": light.birth_prior,
        f"{name}_step_variance": light.step_prior,
    }
    if name == "brightness":
        priors |= {"brightness_mean": light.mean_prior, "brightness_memory": light.memory_prior}
    if isinstance(motion, NearConstantVelocity):
        priors |= {f"kick_variance_{axis}": motion.kick_prior for axis in "xy"}
    if isinstance(motion, RunsAndDiffusion):
        priors["kick_variance"] = motion.kick_prior
    if motion.has_velocities:
        priors["birth_velocity_variance"] = motion.birth_prior
    if isinstance(model.population, CloudBirths):
        priors |= {f"birth_{axis}": prior for axis, prior in model.population.centre_priors.items()}
        priors["birth_position_variance"] = model.population.variance_prior
    if model.has_shapes:
        priors["size_variance"] = Sizes.size_prior
    if model.has_ellipses:
        priors |= dict.fromkeys(("mean_stretch", "mean_shear"), Ellipses.mean_prior)
        priors["stretch_variance"] = Ellipses.stretch_prior
    if model.has_drift:
        drift = model.prior_parts[0]
        priors |= {
            "drift_x": drift.flow_prior,
            "drift_y": drift.flow_prior,
            "drift_variance": drift.variance_prior,
        }
    return priors
