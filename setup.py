"""Builds the Cython kernels. Everything else about the package is in pyproject.toml.

With SKDASH_CHECKED=1 every index is checked: by Cython in arrays, and by AddressSanitizer behind
pointers. `.ci/checked` shows how to run the tests on such a build.
"""

import os
import shlex
import subprocess
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("SKDASH_CHECKED") == "1"
SANITIZER = ["-fsanitize=address"] if CHECKED else []
JOBS = min(os.cpu_count() or 1, 61)  # Windows allows a pool no more processes.


def msvc_flags(module: str, platform: str) -> list[str]:
    """The flags for Microsoft's compiler.

    /fp:fast would not keep comparisons with NaN, so loops.pxi frees only its sums, by a pragma.
    Since Visual Studio 2022, /fp:precise fuses no product with a sum. Before, it did so on x86-64
    only with /arch:AVX2.
    """
    flags = ["/O2", "/fp:precise"]
    if module == "_loops_avx2" and platform == "win-amd64":
        flags += ["/arch:AVX2"]
    return flags


def gcc_flags(module: str, command: list[str]) -> list[str]:
    """The flags for gcc, clang or mingw-w64, whichever `command` runs."""
    flags = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
    if module.startswith("_loops"):  # Sums may be reordered, to be vectorised.
        flags += ["-fassociative-math", "-fno-signed-zeros"]
    else:  # Double-double needs each product rounded by itself. The rest then rounds as on x86-64.
        flags += ["-ffp-contract=off"]
    if module == "_loops_avx2":
        flags += avx2_flags(command)
    if CHECKED:
        flags += ["-O1", "-g1", *SANITIZER]
    return flags


def avx2_flags(command: list[str]) -> list[str]:
    """AVX2 and FMA, for x86-64 only. The processor that runs the build may be another."""
    if "-arch" in command:  # On a Mac, one command may compile for two processors.
        return ["-Xarch_x86_64", "-mavx2", "-Xarch_x86_64", "-mfma"] if "x86_64" in command else []
    listing = subprocess.check_output([*command, "-dM", "-E", "-x", "c", "-"], input="", text=True)
    macros = listing.split()
    if "__x86_64__" not in macros:
        return []
    if "__MINGW64__" in macros and "__clang__" not in macros:
        # gcc does not align the stack for AVX on Windows (GCC bug 54412).
        return ["-mavx2", "-mfma", "-Wa,-muse-unaligned-vector-move"]
    return ["-mavx2", "-mfma"]


class BuildKernels(build_ext):
    """Chooses the flags once the compiler is known."""

    def build_extensions(self) -> None:
        for kernel in self.extensions:
            module = kernel.name.rpartition(".")[2]
            if self.compiler.compiler_type == "msvc":
                kernel.extra_compile_args = msvc_flags(module, self.plat_name)
                continue
            command = [*self.compiler.compiler_so, *shlex.split(os.environ.get("ARCHFLAGS", ""))]
            kernel.extra_compile_args = gcc_flags(module, command)
            kernel.extra_link_args = SANITIZER
            if self.plat_name == "win-amd64":  # Older Pythons' headers define it only for MSVC.
                kernel.define_macros = [("MS_WIN64", "")]
        super().build_extensions()


def extension(source: Path) -> Extension:
    """One module for each .pyx file."""
    return Extension(".".join(source.with_suffix("").parts), [source.as_posix()])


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
        cmdclass={"build_ext": BuildKernels},
        options={"build_ext": {"parallel": JOBS}},
    )
