"""Build the optional extensions. Everything else is in pyproject.toml."""

import os
import sys
from glob import glob

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = "structured_ops/_kernels"
SHARED_HEADERS = [f"{KERNELS}/src/compiler.h", f"{KERNELS}/src/panels.h"]


def extension(name, folder, *flags):
    """The Cython module of this name, with the C files in the folder."""
    return Extension(
        f"structured_ops._kernels.{name}",
        sources=[f"{KERNELS}/{name}.pyx", *sorted(glob(f"{folder}/*.c"))],
        depends=sorted({*glob(f"{folder}/*.h"), *SHARED_HEADERS}),
        include_dirs=[np.get_include(), folder, f"{KERNELS}/src"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        # Full debugging information would double the time to compile the unrolled loops.
        extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-g1", *flags],
    )


extensions = cythonize(
    [
        extension("_native", f"{KERNELS}/src"),
        # Its loops are written in vectors already.
        extension("_fused", f"{KERNELS}/src/fused", "-fno-tree-vectorize", "-fvisibility=hidden"),
        extension("_band", f"{KERNELS}/band"),
        # Otherwise GCC keeps comparisons and square roots out of vector loops.
        extension("_batch", f"{KERNELS}/src/batch", "-fno-trapping-math", "-fno-math-errno"),
        extension("_sine", f"{KERNELS}/src/sine"),
        extension("_schur", f"{KERNELS}/src/schur"),
    ],
    build_dir="build",
)
for module in extensions:
    # Without a compiler the install goes on, and the portable kernels serve.
    module.optional = os.environ.get("STRUCTURED_OPS_REQUIRE_NATIVE") != "1"

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
