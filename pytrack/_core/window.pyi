from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import Cache
from pytrack._core.prior import Prior

class Window:
    cache: Cache | None
    prior: Prior
    def __init__(
        self, cache: Cache | None, prior: Prior, spots: NDArray[Any], base: int, begin: int, end: int
    ) -> None: ...
    def log_crowding(self) -> float: ...
    def slots(self) -> NDArray[np.intc]: ...
    def spots(self) -> NDArray[Any]: ...
