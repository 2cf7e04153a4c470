"""Variances and determinants, exact or with a standard error."""
