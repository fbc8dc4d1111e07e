"""Pointers for the kernels' structs: to memory of their own, and into numpy's arrays."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc, PyMem_RawRealloc
from libc.string cimport memcpy

import numpy as np


cdef class Arena:
    """Keeps alive whatever it has handed out a pointer to, and frees it all at once."""

    def __cinit__(self):
        self._arrays = []

    def __dealloc__(self):
        for at in range(self._count):
            PyMem_RawFree(self._blocks[at])
        PyMem_RawFree(self._blocks)

    cdef void* allocate(self, Py_ssize_t count, size_t size) except NULL:
        """Uninitialised storage for `count` items."""
        cdef void* block = PyMem_RawRealloc(self._blocks, (self._count + 1) * sizeof(void*))
        if block != NULL:
            self._blocks = <void**>block
            block = PyMem_RawMalloc(count * size)
        if block == NULL:
            raise MemoryError(f"Could not allocate {count * size} bytes.")
        self._blocks[self._count] = block
        self._count += 1
        return block

    cdef void* address(self, array, str dtype, Py_ssize_t count, bint writes=False) except NULL:
        """The data of a C-contiguous array, which has to have this type and size.

        Indices that are only read may be 32-bit, which is NumPy 1's default on Windows. They are
        copied, so the kernel does not see later changes to them.
        """
        if not writes and dtype == "intp" and array.dtype == "int32":
            array = array.astype(np.intp)
        if array.dtype != dtype or array.size != count:
            raise ValueError(f"Expected {count} of {dtype}, got {array.size} of {array.dtype}.")
        self._arrays.append(array)
        return _data(array, PyBUF_WRITABLE if writes else PyBUF_SIMPLE)


cdef void* _data(array, int flags) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, flags)
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    return data


cdef object as_array(const void* source, Py_ssize_t count, str dtype):
    """A copy, as a new array."""
    array = np.empty(count, dtype)
    memcpy(_data(array, PyBUF_WRITABLE), source, array.nbytes)
    return array
