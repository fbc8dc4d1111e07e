"""What the native back end proves. Run it with ``python -m benchmarks.proofs``."""
