"""The stage that finds every population of molecules, and gives the motion the states that they need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pytrack.model.conjugate import Gibbs
from pytrack.model.fixed import with_fixed
from pytrack.model.prior.motion import (
    AXES,
    BrownianMotion,
    Motion,
    RunsAndDiffusion,
    StepFit,
    random_steps,
)
from pytrack.model.state import ChainState
from pytrack.model.tracks import copy_spots
from pytrack.warmup.fit_motion import MIN_GAIN, MIN_STEPS, Steps, choose_fit, fit_steps
from pytrack.warmup.linking import link_spots
from pytrack.warmup.settling import settle
from pytrack.warmup.stage import Context, WarmUpState
from pytrack.warmup.step_scales import Population, unlinked_population

MAX_REVISIONS = 3
MIN_RISE = 1.3  # of the fastest state's variance, for new links to be worth keeping
TRIAL_PASSES = 5  # of links, each with a draw of the motion and the population
RAREST_STATE = MIN_GAIN / 10  # share of the steps: at 10 nats for each link, a rarer one cannot pay its way


def learn_motion(context: Context, state: WarmUpState) -> WarmUpState:
    """States can only be judged on links, and links only form under a state that allows them."""
    for _ in range(MAX_REVISIONS):
        chain, motion = state.chain, state.chain.model.motion
        fastest = motion.step_variances(chain.parameters).max()
        faster = unlinked_population(chain.tracks, fastest)
        if faster and "step_variance" not in state.fixed:
            chain = _linked_with(context, chain, faster, context.rng(state))
        steps = Steps.of(chain)
        if steps.total < MIN_STEPS or not (faster or context.chooses_states):
            break
        if context.chooses_states:
            fit = choose_fit(context.workers, steps, context.allows_runs)
            motion = (BrownianMotion if fit.change is None else RunsAndDiffusion)(len(fit.variances))
        else:
            fit = fit_steps(steps, motion.states, motion.has_velocities).fit
        if motion == state.chain.model.motion and not (faster and fit.variances.max() > MIN_RISE * fastest):
            break
        state = settle(6)(context, state.with_chain(with_fixed(with_motion(chain, motion, fit), state.fixed)))
    return state


def _linked_with(
    context: Context, chain: ChainState, faster: Population, rng: np.random.Generator
) -> ChainState:
    """Under Brownian states: the slowest and the fastest that are known, and the new one."""
    known = chain.model.motion.step_variances(chain.parameters)
    variances = np.unique([known.min(), known.max(), faster.variance])
    counts = np.append(np.full(len(variances) - 1, chain.tracks.is_observed_step.sum() / 2 + 1), faster.steps)
    fit = StepFit(variances, counts / counts.sum(), 0.9 * np.eye(len(counts)) + 0.1 * counts / counts.sum())
    chain = with_motion(chain, BrownianMotion(len(variances)), fit)
    chain = chain.with_parameters({"survival": np.maximum(chain.parameters["survival"], 0.8)})
    members = faster.steps
    for _ in range(TRIAL_PASSES):
        chain = link_spots(context.workers, chain, rng, 1)
        gibbs = Gibbs(dict(chain.parameters), (), rng)
        for part in (chain.model.motion, chain.model.population):
            part.update(gibbs, chain.tracks)
        chain = replace(chain, parameters=gibbs.parameters)
        before, members = members, int(np.count_nonzero(chain.spots["state"] == len(variances) - 1))
        if members < min(before, RAREST_STATE * len(chain.spots)):
            break
    return chain


def with_motion(chain: ChainState, motion: Motion, fit: StepFit) -> ChainState:
    """Each spot starts in the state that suits its own step, which is also its velocity in a run."""
    tracks, spots, steps = chain.tracks, copy_spots(chain.spots), np.zeros((2, len(chain.spots)))
    steps[:, tracks.later] = steps[:, tracks.earlier] = random_steps(tracks, chain.parameters)
    odds = np.log(fit.shares / fit.variances) - np.square(steps).sum(axis=0)[:, None] / (2 * fit.variances)
    spots["state"] = odds.argmax(axis=1)
    for axis, step in zip(AXES, steps, strict=True):
        spots[f"v{axis}"] = step * (motion.has_velocities & (spots["state"] == motion.states - 1))
    old = {each.name for each in chain.model.motion.declared}
    parameters = {name: value for name, value in chain.parameters.items() if name not in old}
    parameters |= motion.from_fit(fit) | {"survival": np.full(motion.states, parameters["survival"].mean())}
    return ChainState(replace(chain.model, motion=motion), parameters, spots)
