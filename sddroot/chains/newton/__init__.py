"""The triangular Newton chain."""
