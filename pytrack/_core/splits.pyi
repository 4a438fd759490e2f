import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytrack._core.cells import Batch

def splits(batch: Batch, partitions: ArrayLike) -> NDArray[np.float64]: ...
