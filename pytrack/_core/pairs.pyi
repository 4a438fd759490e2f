import numpy as np
from numpy.typing import NDArray

from pytrack._core.cells import Batch

def track_splits(batch: Batch, partition: tuple[int, ...]) -> NDArray[np.float64]: ...
def crossings(batch: Batch, partition: tuple[int, ...]) -> NDArray[np.float64]: ...
