import numpy as np
from numpy.typing import NDArray

from pytrack._core.window import Window

class Batch:
    window: Window
    given_up: int
    tried: int
    cells_visited: int
    def __init__(
        self, window: Window, first_threshold: float, growth_threshold: float, density: float = 0
    ) -> None: ...
    def settle(self, decisions: bytes | NDArray[np.uint8]) -> None: ...
