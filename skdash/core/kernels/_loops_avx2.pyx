"""The hot loops for AVX2 with FMA. Importing this on another x86 processor would crash."""

from cpython.pycapsule cimport PyCapsule_New

from skdash.core.kernels._loops cimport Beliefs, Count, Loops, ScoreRow

include "loops.pxi"

capsule = PyCapsule_New(&compiled, "loops", NULL)
