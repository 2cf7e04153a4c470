"""Operators on large sparse chains."""
