cdef class Arena:
    cdef list _arrays
    cdef void** _blocks
    cdef Py_ssize_t _count

    cdef void* allocate(self, Py_ssize_t count, size_t size) except NULL
    cdef void* address(self, array, str dtype, Py_ssize_t count, bint writes=*) except NULL

    cdef inline double* floats(self, Py_ssize_t count) except NULL:
        return <double*>self.allocate(count, sizeof(double))

    cdef inline Py_ssize_t* indices(self, Py_ssize_t count) except NULL:
        return <Py_ssize_t*>self.allocate(count, sizeof(Py_ssize_t))

    cdef inline const double* read(self, array, Py_ssize_t count) except NULL:
        return <const double*>self.address(array, "float64", count)

    cdef inline double* write(self, array, Py_ssize_t count) except NULL:
        return <double*>self.address(array, "float64", count, True)


cdef object as_array(const void* source, Py_ssize_t count, str dtype)
