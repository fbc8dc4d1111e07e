"""Solves that are made of solves: levels under a ceiling on risk, the n best, and all sizes."""
