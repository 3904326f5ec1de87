"""Builds the kernels in ext/. Everything else is declared in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

EXT = Path("ext")
PACKAGE = "nlb_cli.kernels"
HEADERS = sorted(str(path) for path in EXT.glob("simd/*.h"))
# No -march: the files in ext/simd name their own instruction sets, and one is chosen at run time.
FLAGS = [
    "-g0",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-wrapv",
    "-Wno-psabi",
]
# These leave their inner loops to the vector routines. The rest is glue, and not worth the
# compiler's time.
GLUE = ("anscombe", "cells", "cosine", "lattice", "nlbayes", "ovnlm", "wnlb")
# Cython's memoryview code is most of each module, so it is compiled once for all of them.
RUNTIME = Extension(f"{PACKAGE}._runtime", ["_runtime.c"], extra_compile_args=["-Og", "-g0"])


def kernel(source: Path) -> Extension:
    """Describes how to compile one Cython file as a module of `nlb_cli.kernels`."""
    routines = sorted(map(str, EXT.glob("simd/*.c"))) if source.stem == "simd" else []
    optimise = os.environ.get(
        "NLB_OPTIMISE", "-O1" if source.stem in GLUE else "-O2 -ftree-vectorize"
    )
    return Extension(
        f"{PACKAGE}.{source.stem}",
        [str(source), *routines],
        depends=HEADERS if routines else [str(EXT / "simd/routines.h")],
        include_dirs=[str(EXT)],
        extra_compile_args=[*FLAGS, *optimise.split()],
    )


setup(
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 8)}},
    ext_modules=cythonize(
        [*(kernel(source) for source in sorted(EXT.glob("*.pyx"))), RUNTIME],
        build_dir="build/cython",
        include_path=[str(EXT)],
        shared_utility_qualified_name=RUNTIME.name,
        compiler_directives={
            "language_level": 3,
            "binding": False,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "cpow": True,
            "optimize.unpack_method_calls": False,  # much C to compile, for calls made once a tile
            "auto_pickle": False,
        },
    ),
)
