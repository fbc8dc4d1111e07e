"""The trees for groups, several responses and classes."""
