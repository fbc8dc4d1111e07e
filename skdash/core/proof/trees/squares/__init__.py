"""Proofs for least squares, which hold however nearly collinear the columns or exact the fit."""
