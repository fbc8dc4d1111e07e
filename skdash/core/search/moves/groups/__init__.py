"""Adds, drops and swaps of groups, scored on a quadratic model and then refitted."""
