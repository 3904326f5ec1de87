"""Chooses the instruction set of the vector routines at run time."""

import os

from cpython.pycapsule cimport PyCapsule_New

from libc.stdlib cimport getenv

from routines cimport supported

from nlb_cli.errors import UsageError

cdef dict _tables = {}


def targets():
    """The instruction sets that this processor runs, slowest first."""
    names = []
    while supported(len(names)):
        names.append(supported(len(names)).name.decode())
    return names


def target():
    """The one in use: the fastest, unless NLB_SIMD names another."""
    names = targets()
    name = os.environ.get("NLB_SIMD") or names.pop()
    if name not in targets():
        raise UsageError(f"NLB_SIMD is {name!r}, but this processor runs only: {', '.join(names)}")
    return name


def table():
    """The routines in use. Kernels ask at each call, so the answer is kept while NLB_SIMD stays the same."""
    cdef const char *asked = getenv("NLB_SIMD")
    key = <bytes> asked if asked else b""
    if key not in _tables:
        _tables[key] = PyCapsule_New(<void *> supported(targets().index(target())), NULL, NULL)
    return _tables[key]
