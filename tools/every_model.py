"""Short runs of the main job that between them reach every move and kernel, for `make sanitize`."""

import numpy as np

import pytrack
from pytrack._core import kernels


def main() -> None:
    print(kernels.__file__)
    # Odd sides leave part of a vector at the end of each row.
    movie, truth = pytrack.simulate(frames=10, height=27, width=37, density=0.008, diffusion=(0.02, 1.0))
    wide, _ = pytrack.simulate(frames=4, height=33, width=47, psf_sigma=3.5, photons=20_000)
    sparse, _ = pytrack.simulate(frames=12, height=61, width=71, photons=5000)
    oval = sum(np.roll(sparse, (k, k), axis=(1, 2)) for k in range(4)) / 4
    spoiled = movie.astype(np.float32)
    spoiled[3], spoiled[:, 5, 7], spoiled[5, 9, 9] = np.nan, 1e6, np.inf
    runs = {
        "default, two threads": (movie, {"chains": 2, "threads": 2}),
        "three states and drift": (movie, {"states": 3, "drift": True}),
        "velocity": (movie, {"motion": "velocity", "initial_tracks": truth}),
        "paper": (movie, {"preset": "paper"}),
        "bad pixels and a mask": (spoiled, {"mask": np.tri(27, 37, 12, bool)}),
        "wide spots": (wide, {}),
        "tilted ellipses": (oval, {}),
        "the least movie": (movie[:2, :5, :5], {}),
    }
    for name, (pixels, options) in runs.items():
        print(f"{name}: {len(pytrack.track(pixels, sweeps=10, **options).tracks)} spots", flush=True)


if __name__ == "__main__":
    main()
