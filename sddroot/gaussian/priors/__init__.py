"""Fields that are named by a model, and not by their matrix."""
