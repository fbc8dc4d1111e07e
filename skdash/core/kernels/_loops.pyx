"""Chooses the hot loops for this processor. SKDASH_LOOPS=baseline overrides the choice."""

from cpython.pycapsule cimport PyCapsule_GetPointer

import os
from importlib import import_module

include "loops.pxi"


cdef extern from *:
    """
    #if defined(_MSC_VER) && defined(_M_X64)
    #include <intrin.h>
    static int has_avx2(void) {
        int basic[4], extended[4], wanted = 1 << 12 | 1 << 27 | 1 << 28;  /* FMA, OSXSAVE, AVX */
        __cpuid(basic, 1);
        if ((basic[2] & wanted) != wanted || (_xgetbv(0) & 6) != 6) return 0;
        __cpuidex(extended, 7, 0);
        return extended[1] >> 5 & 1;
    }
    #elif defined(__x86_64__)
    #define has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define has_avx2() 0
    #endif
    """
    bint has_avx2()


AVAILABLE = ("baseline", "avx2") if has_avx2() else ("baseline",)
in_use = None


def use(name):
    """Switch to one of the `AVAILABLE` versions. No solve may be running."""
    global loops, in_use
    if name not in AVAILABLE:
        raise ValueError(f"SKDASH_LOOPS must be one of {AVAILABLE} here, not {name!r}.")
    loops, in_use = compiled, name
    if name == "avx2":
        capsule = import_module("skdash.core.kernels._loops_avx2").capsule
        loops = (<Loops*>PyCapsule_GetPointer(capsule, "loops"))[0]


use(os.environ.get("SKDASH_LOOPS") or AVAILABLE[len(AVAILABLE) - 1])
