"""Tables of returns: what their rows, dates and numbers are.

`returns.checked_returns` serves the estimators, and `reader.read_returns` serves users. Both leave
it to `dates` to say when each row happened.
"""
