"""The greatest ratio of a concave excess to the root of a variance, by a sequence of solves."""
