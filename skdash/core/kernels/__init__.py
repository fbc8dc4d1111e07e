"""Compiled code. Kernels take plain arrays, allocate nothing and return within a work budget."""
