"""Evidence, and the law of a field given it."""
