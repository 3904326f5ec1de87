"""Settings for processes that nlb owns. The Python API leaves its caller's process alone."""

import atexit
import ctypes
import importlib.util
import os
import sys
import threading
import types
from contextlib import suppress

# Idle BLAS threads spin, and take cores from the workers.
SINGLE_THREADED = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's Accelerate
    "OPENCV_FOR_THREADS_NUM": "1",
    "OPJ_NUM_THREADS": "0",  # with 1, OpenJPEG hands every code-block to a second thread
}
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3


def keep_freed_memory() -> None:
    """Tells glibc to keep freed memory, since every tile needs the same arrays.

    Otherwise it gives their pages back and faults them in again.
    """
    with suppress(OSError, AttributeError):
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(M_TRIM_THRESHOLD, 128 << 20)


def return_freed_memory() -> None:
    """Asks glibc to give freed memory back to the system."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def defer_import(name: str) -> None:
    """Has an installed module load only when it is first used.

    rasterio imports boto3 for buckets, which takes a third as long as all else that nlb loads.
    """
    if name in sys.modules or not importlib.util.find_spec(name):
        return
    stand_in = sys.modules[name] = types.ModuleType(name)

    def load(attribute: str) -> object:
        if attribute == "__file__":  # which is asked of every module by code that inspects them
            raise AttributeError(attribute)
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]
        return getattr(importlib.import_module(name), attribute)

    vars(stand_in)["__getattr__"] = load


def leave_at_once() -> None:
    """Exits after a successful run without Python's cleanup, where that is safe.

    Taking NumPy and GDAL apart, only for the system to free them, takes as long as a small raster.
    """
    if (
        sys.gettrace()
        or sys.getprofile()
        or any(not thread.daemon for thread in threading.enumerate()[1:])
    ):
        return  # a tool is watching, or a library has work left
    try:
        atexit._run_exitfuncs()
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
    except OSError, AttributeError:
        return
    os._exit(0)


def use_utf8_names() -> None:
    """Restarts Python in UTF-8 mode if it encodes file names otherwise.

    GDAL takes file names as UTF-8 in any locale, and Python can only be told to do the same as it
    starts.
    """
    if sys.getfilesystemencoding() != "utf-8" and not sys.flags.utf8_mode:
        os.execve(
            sys.executable,
            [sys.executable, "-X", "utf8", *sys.orig_argv[1:]],
            os.environ | {"PYTHONUTF8": "1"},
        )
