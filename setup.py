"""Builds the Cython kernels. Everything else is in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("bayesglm", "_core", "kernels")
NUMPY = Path(np.get_include())

# These let loops vectorise. -ffast-math would also flush subnormals for the whole process.
UNIX_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
WINDOWS = sys.platform == "win32"


def extension(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in KERNELS.glob("*.h")],
        include_dirs=[str(NUMPY), KERNELS.as_posix()],
        library_dirs=[str(NUMPY.parents[1] / "random" / "lib"), str(NUMPY.parent / "lib")],
        libraries=["npyrandom", "npymath", *([] if WINDOWS else ["m"])],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=[] if WINDOWS else UNIX_FLAGS,
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("bayesglm").rglob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives={"language_level": 3, "cdivision": True, "auto_pickle": False},
    ),
    options={"build_ext": {"parallel": os.cpu_count() or 1}},
)
