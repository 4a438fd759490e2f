"""The misfit is raised against spots that ride on others, and only for as long as that is needed."""

import pytest

from pytrack.warmup import settling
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
