"""The likelihood cache and the prior's density against the oracle."""

import numpy as np
import pytest

from pytrack._core.kernels import OVERRIDE, instruction_set, instruction_sets
from pytrack._core.likelihood import Cache
from pytrack.errors import InputError
from pytrack.model import residual
from pytrack.sampling.sweep import Tally, Tuning
from pytrack.sampling.windows import lay_blocks
from tests.exactness.geweke import RESIDUAL_TOLERANCE
from tests.exactness.scenes import KINDS, LASTING, WIDE, cached_residual, default_sweep, draw_scene

each_set = pytest.mark.parametrize("name", instruction_sets())


@pytest.mark.parametrize("kind", [*KINDS, LASTING])
def test_the_priors_log_density_is_the_oracles(kind):
    for seed in range(10):
        scene = draw_scene(kind, WIDE, seed)
        density = scene.model.prior(scene.parameters).log_density(scene.spots)
        assert density == pytest.approx(scene.log_prior(scene.spots), abs=0.02)


@each_set
@pytest.mark.parametrize("kind", KINDS)
def test_a_cache_scores_adds_and_totals_as_the_oracle_does(kind, name):
    scene = draw_scene(kind, WIDE, 0)
    model, others = scene.model, draw_scene(kind, WIDE, 1).spots[:40]
    scene = type(scene)(model, scene.parameters, scene.spots, scene.images.copy())
    scene.images[:, ::5, ::4] = np.nan
    cache = Cache(*WIDE, instruction_set=name)
    residual.prepare_cache(cache, scene.state, 0, model.frames)
    for block, (start, stop) in enumerate(lay_blocks(model)):
        residual.ResidualBuilder(scene.state, block).build(cache, start, scene.images[start:stop])

    def gain(spots):
        return scene.log_likelihood(np.concatenate([scene.spots, spots])) - scene.log_likelihood(scene.spots)

    assert -cache.totals()[:, 3].sum() / 2 == pytest.approx(scene.log_likelihood(scene.spots), abs=0.01)
    assert cache.score(others)[::4] == pytest.approx([gain(spot) for spot in others[::4, None]], abs=1e-3)
    assert cache.add(others) == pytest.approx(gain(others), abs=0.01)
    assert cache.add(others, -1) == pytest.approx(-gain(others), abs=0.01)


@each_set
@pytest.mark.parametrize("kind", ["paper", "microscope"])
def test_the_cached_residual_is_a_fresh_one_after_many_sweeps(kind, name, monkeypatch):
    monkeypatch.setenv(OVERRIDE, name)
    assert instruction_set() == name
    scene, rng, tally = draw_scene(kind, WIDE, 0), np.random.default_rng(0), Tally()
    window, sweep = scene.window(), default_sweep(kind)
    for _ in range(300):
        sweep.run(window, scene.model, scene.parameters, Tuning(density=0.03), rng, tally)
    assert tally.accepted.total() > 100
    assert abs(cached_residual(window.cache) - scene.residual(window.spots())).max() < RESIDUAL_TOLERANCE


def test_an_instruction_set_that_the_machine_lacks_is_refused_by_name():
    with pytest.raises(InputError, match=r"'mmx'.*scalar"):
        Cache(1, 4, 4, instruction_set="mmx")
