"""Builds the Cython kernels. Everything else about the package is in pyproject.toml.

With SKDASH_CHECKED=1 every index is checked: by Cython in arrays, and by AddressSanitizer behind
pointers. `.ci/checked` shows how to run the tests on such a build.
"""

import os
import platform
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("SKDASH_CHECKED") == "1"
MSVC = sys.platform == "win32"
X86 = platform.machine().lower() in ("x86_64", "amd64")
JOBS = os.cpu_count() or 1


def extension(source: Path) -> Extension:
    """One module for each .pyx file."""
    flags, link = ["/O2"] if MSVC else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"], []
    if source.stem.startswith("_loops") and not MSVC:  # Sums may be reordered, to be vectorised.
        flags += ["-fassociative-math", "-fno-signed-zeros"]
    if source.stem.endswith("_avx2") and X86:  # It is imported only where the processor has both.
        flags += ["/arch:AVX2"] if MSVC else ["-mavx2", "-mfma"]
    if "_extended" in source.stem + source.read_text("utf-8") and not MSVC:
        flags += ["-ffp-contract=off"]  # Double-double needs each product rounded by itself.
    if CHECKED:
        link = ["-fsanitize=address"]
        flags += ["-O1", "-g1", *link]
    name = ".".join(source.with_suffix("").parts)
    return Extension(name, [source.as_posix()], extra_compile_args=flags, extra_link_args=link)


if __name__ == "__main__":  # Cython's workers import this file.
    setup(
        ext_modules=cythonize(
            [extension(source) for source in sorted(Path("skdash").rglob("*.pyx"))],
            build_dir="build/checked" if CHECKED else "build/cython",
            nthreads=JOBS,
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
                "auto_pickle": False,
                "binding": False,
            },
        ),
        options={"build_ext": {"parallel": JOBS}},
    )
