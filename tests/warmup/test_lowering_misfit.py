from dataclasses import replace

import pytest

import pytrack
from pytrack.warmup import fit_glare, settling
from pytrack.warmup.stage import WarmUpState

RAISED = 0.17


@pytest.mark.parametrize(("measured", "kept"), [(0.0, 0), (0.05, 0.05), (0.12, RAISED)])
def test_a_raised_misfit_falls_back_to_a_slight_one_if_no_riders_return(measured, kept, monkeypatch):
    sampler = pytrack.Sampler(pytrack.simulate(frames=20, height=64, width=64, seed=1)[0], threads=1)
    sampler.step()
    monkeypatch.setattr(fit_glare, "_needed", lambda zone, *_: measured * (zone == 0))
    context, state = sampler._job.context, WarmUpState(sampler._run.chains.states[0], {})
    state = fit_glare.fit_glare(context, replace(state, min_misfit=RAISED))
    assert state.chain.model.noise.misfit == RAISED
    assert settling._lower_again(context, state).chain.model.noise.misfit == kept
