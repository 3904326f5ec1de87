"""The NL-Bayes step whose references lie on a lattice, for one channel."""

import numpy as np

cimport cython
from libc.string cimport memcpy, memset

from routines cimport LATTICE_GROUP, LATTICE_PATCH, LATTICE_SEARCH, Lattice, Prior, Routines, active, floats

include "strips.pxi"


def run_lattice(const float[:, :, ::1] noisy, const float[:, :, ::1] pilot, step, noise):
    """As `run_step`, for a `LatticeStep`. The lattice starts at the corner of the image's reflected margin."""
    if noisy.shape[0] != 1 or np.shape(pilot) != np.shape(noisy) or not noisy.size:
        raise ValueError("the channels do not match")
    if (step.patch, step.search, step.group) != (LATTICE_PATCH, LATTICE_SEARCH, LATTICE_GROUP):
        raise ValueError("the kernel was compiled for other sizes")
    if step.cell not in (3, 5) or step.pilot_weight <= 0:
        raise ValueError("the cell has no middle in the window, or the pilot has no weight")
    cdef const Routines *simd = active()
    cdef int side = step.search + step.patch - 1, dims = step.patch ** 2, top = 0
    cdef Strips noisy_rows, pilot_rows, sums
    noisy_rows, pilot_rows, sums = [Strips(noisy.shape[2], side, step.cell, joint) for joint in (1, 1, 2)]
    cdef const float[::1] covariance = np.ravel(np.eye(dims, dtype=np.float32) if noise is None else noise)
    cdef const float[::1] taper = step.window()
    if covariance.shape[0] != dims * dims:
        raise ValueError("the noise is not that of a patch")
    cdef Lattice plan = Lattice(
        Prior(dims, step.beta, step.ridge, step.strength, step.beta_growth, step.half_growth),
        step.cell, sums.across, step.pilot_weight, step.least_removed, &covariance[0], &taper[0],
    )
    result = np.empty(np.shape(noisy), np.float32)
    cdef float[:, :, ::1] out = result
    with nogil:
        while top < noisy.shape[1] + sums.margin:
            noisy_rows.load(noisy, 0, top)
            pilot_rows.load(pilot, 0, top)
            sums.clear(top)
            simd.filter_lattice(&plan, noisy_rows.rows, pilot_rows.rows, sums.rows)
            sums.subtract(noisy, 0, top, out, weighted=True)
            top += sums.hop
    return result
