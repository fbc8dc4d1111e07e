"""Adds, drops and swaps of single candidates, scored on a tableau."""
