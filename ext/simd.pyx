"""Chooses the instruction set of the vector routines at run time."""

import os

from cpython.pycapsule cimport PyCapsule_New

from routines cimport supported

from nlb_cli.errors import UsageError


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
    return PyCapsule_New(<void *> supported(targets().index(target())), NULL, NULL)
