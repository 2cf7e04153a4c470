"""Gaussian random fields with a sparse precision matrix."""
