"""From a fitted portfolio's weights to orders in whole lots. Start at `table.py`."""
