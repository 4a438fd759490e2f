import numpy as np
from numpy.typing import NDArray

def smooth_states(
    start: NDArray[np.float64],
    switching: NDArray[np.float64],
    by_chance: NDArray[np.float64],
    entering: NDArray[np.float64],
    staying: NDArray[np.float64],
    states: int,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
