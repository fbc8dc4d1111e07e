# A node is one block of memory with no pointers in it, so it can be sent as bytes. After this head
# come the z of its working set, the intercept with the w, the held groups, the working set's
# groups, and a bit for each group that says whether it is free.
cdef struct Node:
    double bound
    Py_ssize_t size  # In bytes.
    Py_ssize_t rounds  # How often its working set has been solved.
    Py_ssize_t held, members, variables


cdef struct Nodes:
    Node** items
    Py_ssize_t count, capacity


cdef class OpenNodes:
    cdef Nodes heap, stack
    cdef double used
    cdef public double memory

    cdef int push(self, Node* node) except -1 nogil
    cdef Node* pop(self) noexcept nogil


cdef Node* new_node(Py_ssize_t size) except NULL nogil
