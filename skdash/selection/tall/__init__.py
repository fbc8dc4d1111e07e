"""Least squares on a tall table, in memory, on disk or in Dask: its rows reduce to a triangle."""
