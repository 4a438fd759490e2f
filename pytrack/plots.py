"""Each plot draws a result on a matplotlib `ax`, or the current one, and returns it."""

from pytrack.report.colour_plots import colocalize, intensities
from pytrack.report.image_plots import snapshot, tracks
from pytrack.report.motion_plots import (
    jump_lengths,
    mean_squared_displacement,
    state_fractions,
    switching_rates,
    track_diffusion,
    track_lifetimes,
)
from pytrack.report.sampler_plots import acceptance, trace

__all__ = [
    "acceptance",
    "colocalize",
    "intensities",
    "jump_lengths",
    "mean_squared_displacement",
    "snapshot",
    "state_fractions",
    "switching_rates",
    "trace",
    "track_diffusion",
    "track_lifetimes",
    "tracks",
]
