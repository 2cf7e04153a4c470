"""From cells to their meaning: a matrix, a graph, records."""
