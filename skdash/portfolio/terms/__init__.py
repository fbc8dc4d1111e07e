"""The constraints and costs of a portfolio."""
