"""The expected returns and the covariance that a fit works from."""
