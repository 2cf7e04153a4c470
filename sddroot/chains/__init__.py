"""A matrix in, a Factor out: the methods, their refinement, the choice among them, storage."""
