import numpy as np
import pytest
from scipy import fft

from pytrack.model.imaging.background import BlockImages, Patterns

FRAMES, SHAPE = range(10, 16), (110, 24)


@pytest.mark.parametrize("lasting_shape", [(1, 1), (9, 3), (12, 12), SHAPE], ids=str)
def test_a_frames_light_is_its_share_of_the_lasting_pattern_and_its_own_quick_one(lasting_shape):
    rng = np.random.default_rng(0)
    lasting, quick = (rng.standard_normal(each, np.float32) for each in (lasting_shape, (len(FRAMES), 5, 7)))
    scales = rng.uniform(0.5, 2, 2)
    images = BlockImages(Patterns(lasting, quick=quick), FRAMES, SHAPE).images(np.array([11, 15]), scales)
    steady, own = (fft.idctn(each, s=SHAPE, axes=(-2, -1), norm="ortho") for each in (lasting, quick[[1, 5]]))
    np.testing.assert_allclose(images, scales[:, None, None] * steady + own, atol=1e-5)
