"""Walks, resistances, thinning, high powers and the error measurement."""
