import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytrack._core.cells import Batch

def relinks(batch: Batch, partitions: ArrayLike) -> NDArray[np.float64]: ...
