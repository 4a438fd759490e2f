"""Each plot draws a result on a matplotlib `ax`, or the current one, and returns it."""

from pytrack.report.colour_plots import colocalize, intensities
from pytrack.report.image_plots import snapshot, tracks
from pytrack.report.map_plots import density_map, diffusion_map, kymograph
from pytrack.report.motion_plots import (
    diffusion_spectrum,
    jump_lengths,
    mean_squared_displacement,
    runs,
    speeds,
    track_diffusion,
    track_lifetimes,
    turning_angles,
)
from pytrack.report.sampler_plots import acceptance, trace
from pytrack.report.state_plots import (
    dwell_survival,
    dwell_times,
    occupancy,
    state_diffusion,
    state_fractions,
    switching_rates,
)

__all__ = [
    "acceptance",
    "colocalize",
    "density_map",
    "diffusion_map",
    "diffusion_spectrum",
    "dwell_survival",
    "dwell_times",
    "intensities",
    "jump_lengths",
    "kymograph",
    "mean_squared_displacement",
    "occupancy",
    "runs",
    "snapshot",
    "speeds",
    "state_diffusion",
    "state_fractions",
    "switching_rates",
    "trace",
    "track_diffusion",
    "track_lifetimes",
    "tracks",
    "turning_angles",
]
