"""The one problem and its solution: arrays only, no tables, finance or regression."""
