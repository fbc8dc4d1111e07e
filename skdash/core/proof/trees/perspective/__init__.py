"""The perspective bound, for a Σ that has a diagonal part to take out, and its tree."""
