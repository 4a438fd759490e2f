import numpy as np
from numpy.typing import NDArray

from pytrack._core.cells import Batch

def transfers(batch: Batch, partition: tuple[int, ...]) -> NDArray[np.float64]: ...
def reflections(batch: Batch, partition: tuple[int, ...]) -> NDArray[np.float64]: ...
