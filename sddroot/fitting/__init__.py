"""From values at points to a fitted Matérn field: its parameters, predictions and conditional draws."""
