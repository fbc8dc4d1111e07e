"""The open nodes of a best-first tree."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy


cdef class OpenNodes:
    """They wait in a heap. Once that has used its `memory`, new ones are finished depth first."""

    def __init__(self, double memory):
        self.memory = memory

    def __dealloc__(self):
        while self.heap.count + self.stack.count:
            free(self.pop())
        free(self.heap.items)
        free(self.stack.items)

    def __len__(self):
        return self.heap.count + self.stack.count

    cdef int push(self, Node* node) except -1 nogil:
        """It takes the node over."""
        cdef Py_ssize_t at = self.heap.count
        if self.used + node.size > self.memory:
            return _append(&self.stack, node)
        _append(&self.heap, node)
        self.used += node.size
        while at and self.heap.items[(at - 1) // 2].bound > node.bound:
            self.heap.items[at] = self.heap.items[(at - 1) // 2]
            at = (at - 1) // 2
        self.heap.items[at] = node
        return 0

    cdef Node* pop(self) noexcept nogil:
        """The next node, which the caller has to free; NULL if there is none."""
        cdef Node** items = self.heap.items
        cdef Py_ssize_t at = 0, child = 1, count = self.heap.count - 1
        if self.stack.count:
            self.stack.count -= 1
            return self.stack.items[self.stack.count]
        if count < 0:
            return NULL
        cdef Node* first = items[0]
        while child < count:
            child += child + 1 < count and items[child + 1].bound < items[child].bound
            if items[child].bound >= items[count].bound:
                break
            items[at], at, child = items[child], child, 2 * child + 1
        items[at], self.heap.count = items[count], count
        self.used -= first.size
        return first

    @property
    def bound(self):
        """The least of their bounds."""
        cdef double least = self.heap.items[0].bound if self.heap.count else INFINITY
        for at in range(self.stack.count):
            least = min(least, self.stack.items[at].bound)
        return least

    @property
    def spare_memory(self):
        """What the heap may still take."""
        return self.memory - self.used

    def take(self, Py_ssize_t count):
        """Remove the next nodes, as bytes: those of the stack alone, if it has any."""
        cdef Node* node
        taken = []
        for _ in range(min(count, self.stack.count or self.heap.count)):
            node = self.pop()
            try:
                taken.append(PyBytes_FromStringAndSize(<char*>node, node.size))
            finally:
                free(node)
        return taken

    def take_all(self):
        """Remove every node, as bytes."""
        return self.take(len(self)) + self.take(len(self))

    def put(self, nodes):
        """Add nodes that `take` has given, so that the first is the next of them."""
        cdef Node* node
        cdef bytes given
        for given in reversed(nodes):
            node = new_node(len(given))
            memcpy(node, <char*>given, len(given))
            self.push(node)


cdef Node* new_node(Py_ssize_t size) except NULL nogil:
    """So many bytes of zeros, but for the `size`."""
    cdef Node* node = <Node*>calloc(size, 1)
    if node == NULL:
        with gil:
            raise MemoryError("Could not allocate a node. Lower memory_limit.")
    node.size = size
    return node


cdef int _append(Nodes* nodes, Node* node) except -1 nogil:
    cdef void* items
    if nodes.count == nodes.capacity:
        items = realloc(nodes.items, (2 * nodes.capacity + 16) * sizeof(Node*))
        if items == NULL:
            free(node)
            with gil:
                raise MemoryError("Could not list the open nodes. Lower memory_limit.")
        nodes.items, nodes.capacity = <Node**>items, 2 * nodes.capacity + 16
    nodes.items[nodes.count] = node
    nodes.count += 1
    return 0
