import numpy as np
from numpy.typing import NDArray

def normals(seed: int, count: int) -> NDArray[np.float32]: ...
