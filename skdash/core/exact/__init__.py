"""Exact solvers behind one interface."""
