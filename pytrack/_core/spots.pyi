from typing import Any

import numpy as np
from numpy.typing import NDArray

SPOT: np.dtype[np.void]

def number_tracks(successors: NDArray[np.int32]) -> NDArray[np.int32]: ...
def list_links(
    successors: NDArray[np.int32],
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]: ...
def join_spots(pieces: list[NDArray[Any]]) -> NDArray[Any]: ...
def look_up(
    image: NDArray[np.uint8], origin: float, x: NDArray[np.float32], y: NDArray[np.float32]
) -> NDArray[np.uint8]: ...
