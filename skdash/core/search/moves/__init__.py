"""The neighbourhoods: how each kind of problem scores and makes its moves."""
