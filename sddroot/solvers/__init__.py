"""pyamg, elimination and preconditioned conjugate gradients."""
