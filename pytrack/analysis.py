"""Measures of motion and light with 95% intervals, the features of tracks, and pairs of two colours.

Each measure takes a result or a list of them. It is a table with `mean`, `low` and `high`, and names its
units in `table.attrs["units"]`.
"""

from pytrack.io.kymograph import kymograph
from pytrack.io.photometry import intensities
from pytrack.results.analysis.anomalous import confinement_radius, exponent
from pytrack.results.analysis.colocalization import colocalize
from pytrack.results.analysis.displacements import jump_lengths, mean_squared_displacement, turning_angles
from pytrack.results.analysis.dwell import dwell_components, dwell_survival, dwell_times
from pytrack.results.analysis.features import track_features
from pytrack.results.analysis.lifetimes import track_lifetimes
from pytrack.results.analysis.maps import density_map, diffusion_map
from pytrack.results.analysis.per_track import track_diffusion
from pytrack.results.analysis.spectrum import diffusion_spectrum
from pytrack.results.analysis.states import occupancy, state_diffusion, state_fractions, switching_rates
from pytrack.results.analysis.transport import run_length, runs, speeds

__all__ = [
    "colocalize",
    "confinement_radius",
    "density_map",
    "diffusion_map",
    "diffusion_spectrum",
    "dwell_components",
    "dwell_survival",
    "dwell_times",
    "exponent",
    "intensities",
    "jump_lengths",
    "kymograph",
    "mean_squared_displacement",
    "occupancy",
    "run_length",
    "runs",
    "speeds",
    "state_diffusion",
    "state_fractions",
    "switching_rates",
    "track_diffusion",
    "track_features",
    "track_lifetimes",
    "turning_angles",
]
