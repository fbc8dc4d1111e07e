"""When a bound that was computed from a Gram matrix is of use for a sum of squares.

The most that the matrix's rounding can move the objective is always taken off such a bound. These
shares of the objective decide only whether it is worth computing, or the data has to be used.
"""

# What is left of the default `gap_tol` has to cover a native tree's own margin.
NATIVE_SHARE = 2e-7
# An outside solver's tolerances are magnified by the condition number too, so it is allowed less.
OUTSIDE_SHARE = 1e-9
