import numpy as np
from numpy.typing import NDArray

def csv_rows(columns: NDArray[np.int64], is_float: NDArray[np.uint8]) -> bytes: ...
