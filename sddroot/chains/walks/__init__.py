"""Chains whose levels are walk polynomials: those of the Newton and the Maclaurin method."""
