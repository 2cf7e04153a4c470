"""Explicit roots and generators of small chains."""
