"""What the estimators that choose their own size share."""
