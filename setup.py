"""Build the optional extension. Everything else is in pyproject.toml."""

import os
import sys
from glob import glob

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = "structured_ops/_kernels"

(extension,) = cythonize(
    Extension(
        "structured_ops._kernels._native",
        sources=[f"{KERNELS}/_native.pyx", f"{KERNELS}/src/kernels.c"],
        depends=sorted(glob(f"{KERNELS}/src/*.h")),
        include_dirs=[np.get_include(), f"{KERNELS}/src"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=[] if sys.platform == "win32" else ["-O3"],
    ),
    build_dir="build",
)
# Without a compiler the install goes on, and the portable kernels serve.
extension.optional = os.environ.get("STRUCTURED_OPS_REQUIRE_NATIVE") != "1"

setup(ext_modules=[extension])
