"""The optimum on a set of candidates, by pivots. The search and the proof both rest on it."""
