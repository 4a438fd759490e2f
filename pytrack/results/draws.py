"""What a run keeps of its posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytrack.results.columns import Columns, Table, as_frame

if TYPE_CHECKING:
    import pandas as pd

# Single precision resolves 0.001 px across the widest sensor, and halves the file.
DRAW_COLUMNS = {
    "particle": np.int32,
    "frame": np.int32,
    "x": np.float32,
    "y": np.float32,
    "intensity": np.float32,
    "width": np.float32,
    "state": np.int8,
    "vx": np.float32,  # these two only where a state is directed
    "vy": np.float32,
    "x_drift": np.float32,  # these two only where a drift was learned
    "y_drift": np.float32,
}


class Draws:
    """Posterior draws: every draw of the parameters, and a few whole draws of the tracks.

    `parameters` maps a name to a (chain, draw) array, in pixels and sampled frames. `len()` counts the
    whole draws.
    """

    def __init__(self, parameters: Mapping[str, ArrayLike], tracks: Sequence[Table]) -> None:
        self.parameters: dict[str, NDArray[np.float64]] = {
            name: np.atleast_2d(np.asarray(values, np.float64)) for name, values in parameters.items()
        }
        self._tracks = tracks

    def __len__(self) -> int:
        return len(self._tracks)

    def __repr__(self) -> str:
        return f"<Draws: {len(self)} of the tracks; parameters {', '.join(self.parameters) or 'none'}>"

    def tracks(self, index: int) -> pd.DataFrame:
        """One whole draw: a row per lit spot, sorted by particle and frame, in pixels and the file's frames.

        Particles are numbered afresh in each draw. After a run with `drift`, `x_drift` and `y_drift` are how
        far it has carried every molecule since the first frame.
        """
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no draw {index}: this result keeps {len(self)}.")
        return as_frame(draw_columns(self, index % len(self)), copy=False)

    def to_xarray(self) -> Any:
        """The parameters as the `posterior` group of an `xarray.DataTree`, with `chain` and `draw`."""
        try:
            from xarray import Dataset, DataTree
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: pip install 'xarray>=2024.10'") from error
        posterior = Dataset({name: (("chain", "draw"), values) for name, values in self.parameters.items()})
        posterior = posterior.assign_coords({axis: np.arange(n) for axis, n in posterior.sizes.items()})
        return DataTree.from_dict({"posterior": posterior})


def draw_columns(draws: Draws, index: int) -> Columns:
    table = draws._tracks[index]
    return {name: np.array(table[name], dtype) for name, dtype in DRAW_COLUMNS.items() if name in table}


@dataclass(frozen=True, eq=False)
class Snapshots:
    """A few frames beside one draw's account of them. The images are (frame, y, x)."""

    frames: NDArray[np.integer]  # in the file's numbering
    observed: NDArray[np.float32]
    fitted: NDArray[np.float32]  # background plus spots
    noise_sd: NDArray[np.float32]  # NaN on ignored pixels
