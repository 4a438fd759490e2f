"""Measures of motion and light with 95% intervals, the features of tracks, and pairs of two colours.

Each measure is a table with `mean`, `low` and `high`, and names its units in `table.attrs["units"]`.
"""

from pytrack.io.photometry import intensities
from pytrack.results.analysis.colocalization import colocalize
from pytrack.results.analysis.displacements import jump_lengths, mean_squared_displacement
from pytrack.results.analysis.features import track_features
from pytrack.results.analysis.lifetimes import track_lifetimes
from pytrack.results.analysis.per_track import track_diffusion
from pytrack.results.analysis.states import state_fractions, switching_rates

__all__ = [
    "colocalize",
    "intensities",
    "jump_lengths",
    "mean_squared_displacement",
    "state_fractions",
    "switching_rates",
    "track_diffusion",
    "track_features",
    "track_lifetimes",
]
