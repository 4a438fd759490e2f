import numpy as np
from numpy.typing import NDArray

from pytrack._core.window import Window

def smooth(window: Window) -> NDArray[np.float32]: ...
