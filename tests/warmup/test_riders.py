"""The misfit is raised against spots that ride on others, and only for as long as that is needed."""

import pytest

import pytrack
from pytrack.warmup import fit_glare, settling
from pytrack.warmup.stage import WarmUpState
from tests.small_runs import quick


@pytest.mark.parametrize("come_back", [False, True])
def test_a_raised_misfit_stays_only_if_riders_come_back_without_it(come_back, monkeypatch):
    misfits = []

    def excess(chain):
        misfits.append(chain.model.noise.misfit)
        return 0.2 if not misfits[-1] and (come_back or not any(misfits)) else 0

    monkeypatch.setattr(settling, "_rider_excess", excess)
    misfit = quick().summary["microscope"]["misfit"]
    assert max(misfits) == settling.FIRST_RAISE
    assert misfit == pytest.approx(settling.FIRST_RAISE if come_back else 0)


@pytest.mark.parametrize(("measured", "kept"), [(0.0, 0), (0.05, 0.05), (0.12, 0.17)])
def test_a_raised_misfit_falls_back_to_a_slight_one_if_no_riders_return(measured, kept, monkeypatch):
    sampler = pytrack.Sampler(pytrack.simulate(frames=20, height=64, width=64, seed=1)[0], threads=1)
    sampler.step()
    monkeypatch.setattr(fit_glare, "_needed", lambda zone, *_: measured * (zone == 0))
    context, chain = sampler._job.context, sampler._run.chains.states[0]
    state = fit_glare.fit_glare(context, WarmUpState(chain, {}, min_misfit=0.17))
    assert state.chain.model.noise.misfit == 0.17
    assert settling._lower_again(context, state).chain.model.noise.misfit == kept
