from typing import Any

import numpy as np
from numpy.typing import NDArray

def gaussian_filter(
    images: NDArray[Any], sigma: float, mirrors: bool = True, truncate: float = 4
) -> NDArray[np.float32]: ...
