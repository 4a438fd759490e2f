"""The stage that learns which shapes the movie's spots take."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pytrack._core.likelihood import SIZE_STEP
from pytrack.model.fixed import with_fixed
from pytrack.model.prior.shapes import MAX_LEVELS, log_aspect, short_size
from pytrack.model.state import ChainState
from pytrack.model.tracks import copy_spots, frame_slice, make_spots
from pytrack.warmup import fit_psf, fit_shapes
from pytrack.warmup.rescale import rescale
from pytrack.warmup.smear import is_smeared
from pytrack.warmup.stage import Context, WarmUpState

MIN_PAIR_ASPECT, MIN_PAIR_SCORE = 0.2, 8  # a logarithm, and that times the spot's sd: four of its own errors
FREE_SHAPES = {"size_variance": 0.25**2, "stretch_variance": 0.3**2, "mean_stretch": 0.0, "mean_shear": 0.0}


def free_shapes(context: Context, state: WarmUpState) -> WarmUpState:
    """For a first look at the spots, with any ellipse for each and one Gaussian for all."""
    chain = state.chain.with_model(levels=1, has_ellipses=True).with_parameters(FREE_SHAPES)
    chain = replace(
        chain,
        parameters={name: value for name, value in chain.parameters.items() if name in chain.model.declared},
    )
    spots = copy_spots(chain.spots)
    spots["blur"] = 0
    return replace(state, chain=replace(chain, spots=spots), learns_profile=False)


def choose_first_shapes(context: Context, state: WarmUpState) -> WarmUpState:
    """From spots that no move has split, of which some are close pairs."""
    choice = _choose(context, state.chain, has_pairs=True)
    if not choice.ellipses:
        state = state.with_chain(_with_pairs_parted(state.chain))
    parameters = {name: value for name, value in state.chain.parameters.items() if name not in FREE_SHAPES}
    return _adopt(
        context,
        replace(state, chain=replace(state.chain, parameters=parameters), learns_profile=True),
        choice,
    )


def _with_pairs_parted(chain: ChainState) -> ChainState:
    """Where spots are round, a long one is two. Left as one, it would get a third on either side."""
    spots, aspect = chain.spots, log_aspect(chain.spots)
    scores = spots["intensity"] * np.exp(-spots["size"]) / chain.model.intensity_noise
    is_pair = (aspect > MIN_PAIR_ASPECT) & (aspect * scores > MIN_PAIR_SCORE)
    reach = np.sqrt(2 * chain.profile["variance"] * np.sinh(aspect)) * np.exp(spots["size"])
    offsets = (reach * np.exp(0.5j * np.arctan2(spots["shear"], spots["stretch"])))[is_pair]
    rows = np.repeat(np.arange(len(spots)), 1 + is_pair)
    spots, halves = spots[rows], is_pair[rows]
    offsets = np.column_stack([offsets, -offsets]).ravel()
    spots["x"][halves] += offsets.real
    spots["y"][halves] += offsets.imag
    spots["intensity"][halves] /= 2
    spots["size"][halves] = short_size(spots[halves])
    return replace(chain, spots=spots)


def revisit_shapes(context: Context, state: WarmUpState) -> WarmUpState:
    """Once the sampler has parted the pairs, a crowd shows its shapes too, and any that only pairs had go."""
    choice, model = _choose(context, state.chain, has_pairs=False), state.chain.model
    if (choice.has_levels, bool(choice.ellipses)) == (model.levels > 1, model.has_ellipses):
        return state
    return _adopt(context, state, choice)


def _choose(context: Context, chain: ChainState, *, has_pairs: bool) -> fit_shapes.ShapeChoice:
    chain, lone = chain.with_noise(glare=make_spots(), tail=0), fit_shapes.lone_spots(chain)
    spots = chain.spots[lone.frames[chain.spots["frame"]]]
    # Pairs are among the brightest, so twice their share is left out.
    kept = max(2 * lone.share - 1, 0.3) if has_pairs else 1
    brightest = np.quantile(spots["intensity"], kept) if len(spots) else 0
    spots = spots[(spots["intensity"] <= brightest) | (spots["intensity"] > chain.model.brightness.knee)]
    blocks = context.map_blocks(
        chain, lambda cache, *block: fit_shapes.free_shapes(cache, chain, spots[frame_slice(spots, *block)])
    )
    clear, measured = (np.concatenate(each) for each in zip(*blocks, strict=True))
    return fit_shapes.choose_shapes(
        measured, len(spots), lone.share, is_smeared(chain, clear, measured, context.duty_cycle)
    )


def _adopt(context: Context, state: WarmUpState, choice: fit_shapes.ShapeChoice) -> WarmUpState:
    chain = state.chain
    model = replace(
        chain.model,
        levels=(chain.model.levels if chain.model.levels > 1 else MAX_LEVELS) if choice.has_levels else 1,
        has_ellipses=bool(choice.ellipses),
    )
    parameters = model.initial() | choice.ellipses | chain.parameters
    parameters = {name: value for name, value in parameters.items() if name in model.declared}
    psf_sigma = state.fixed.get("psf_sigma") or fit_psf.widened(
        model.psf, parameters["psf_sigma"], choice.size
    )
    spots = copy_spots(chain.spots)
    if not model.has_ellipses:
        spots["stretch"] = spots["shear"] = 0
    spots["size"] -= math.log(model.psf.profile(psf_sigma)["variance"] / chain.profile["variance"]) / 2
    spots["size"] *= model.has_shapes
    spots["blur"] = np.rint(short_size(spots) / SIZE_STEP).clip(0, model.levels - 1)
    chain = ChainState(model, parameters | {"psf_sigma": psf_sigma}, spots)
    return rescale(context, state.with_chain(with_fixed(chain, state.fixed)))
