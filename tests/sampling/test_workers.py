from dataclasses import replace

import numpy as np
import pytest

from bench.workloads import microscope_state
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.workers import Workers


class CountedFrames(FrameSource):
    reads = 0

    def read(self, start, stop):
        self.reads += 1
        return super().read(start, stop)


@pytest.mark.parametrize(
    ("change", "is_read_again"),
    [
        (lambda state: replace(state, spots=state.spots[::2].copy()), False),
        (lambda state: state.with_parameters({"psf_sigma": 1.5}), False),
        (lambda state: state.with_parameters({"background": state.parameters["background"] + 1}), True),
        (
            lambda state: state.with_parameters({"noise_variance": 2 * state.parameters["noise_variance"]}),
            True,
        ),
        (lambda state: state.with_noise(gain=0.0), True),
        (lambda state: state.with_background(spots=state.spots[::9].copy()), True),
    ],
)
def test_a_kept_residual_gives_the_built_one_to_the_bit_or_is_not_used(change, is_read_again):
    movie, state = microscope_state()
    source, workers = CountedFrames(ArrayFrames(movie)), Workers(1)
    workers.keep_residual(source, state)
    state, source.reads = change(state), 0
    kept = workers.build_residual(source, state, 5, 17)
    assert bool(source.reads) == is_read_again
    built = Workers(1).build_residual(source, state, 5, 17)
    assert np.array_equal(kept.weighted, built.weighted)
    assert np.array_equal(kept.weights, built.weights)
    assert kept.spots_gain == pytest.approx(built.spots_gain)
