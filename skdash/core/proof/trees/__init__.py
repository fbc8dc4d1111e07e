"""The branch-and-bound trees. `driver` runs those that apply to a problem."""
