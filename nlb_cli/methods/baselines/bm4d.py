"""BM4D (Maggioni, Katkovnik, Egiazarian and Foi 2013), through its authors' package."""

import numpy as np

from nlb_cli.methods.baselines.base import Published, padded_to

MIN_SIDE = 24
CUBE_SIDE = 5


class Bm4d(Published):
    """The BM4D baseline, which filters groups of similar cubes across the bands."""

    library = "bm4d"
    extra = "bm3d"
    halo = 24

    def run(self, noisy: np.ndarray) -> np.ndarray:
        """Denoises the bands as one volume."""
        import bm4d

        # As the package does by default, flat blocks replace cubes if the bands are too few.
        profile = bm4d.BM4DProfile() if len(noisy) >= CUBE_SIDE else bm4d.BM4DProfile2D()
        # the method of 2013, without the later and far slower variances for correlated noise
        profile.nf = (0, 0, 0)
        profile.num_threads = 1  # its threads add in no fixed order
        volume = bm4d.bm4d(np.moveaxis(padded_to(noisy, MIN_SIDE), 0, 2), 1.0, profile)
        return np.moveaxis(np.atleast_3d(volume), 2, 0)[:, : noisy.shape[1], : noisy.shape[2]]
