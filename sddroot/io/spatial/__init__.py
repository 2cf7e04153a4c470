"""Formats that keep values together with their grid or mesh, each written by a library of its own."""
