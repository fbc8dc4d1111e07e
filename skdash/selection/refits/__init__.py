"""Exact refits under any compiled `Loss`, for the estimators of every such loss."""
