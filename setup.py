"""Builds the kernels in ext/. Everything else is declared in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

EXT = Path("ext")
SHARED = sorted(str(path) for pattern in ("simd/*.h", "*.px[di]") for path in EXT.glob(pattern))
# No -march: the files in ext/simd name their own instruction sets, and one is chosen at run time.
OPTIMISE = os.environ.get("NLB_OPTIMISE", "-O3 -g0").split()
FLAGS = [*OPTIMISE, "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", "-Wno-psabi"]


def kernel(source: Path) -> Extension:
    routines = sorted(map(str, EXT.glob("simd/*.c"))) if source.stem == "simd" else []
    return Extension(
        f"nlb_cli.kernels.{source.stem}",
        [str(source), *routines],
        depends=SHARED,
        include_dirs=[str(EXT)],
        extra_compile_args=FLAGS,
    )


setup(
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 8)}},
    ext_modules=cythonize(
        [kernel(source) for source in sorted(EXT.glob("*.pyx"))],
        build_dir="build/cython",
        include_path=[str(EXT)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    ),
)
