import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytrack._core.cells import Batch

def track_splits(batch: Batch, partitions: ArrayLike) -> NDArray[np.float64]: ...
def crossings(batch: Batch, partitions: ArrayLike) -> NDArray[np.float64]: ...
