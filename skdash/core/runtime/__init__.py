"""The program around a solve: the clock, threads, progress bars and joblib."""
