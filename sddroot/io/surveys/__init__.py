"""Tables of values at points: their headings, the role of each column, and the gaps in them."""
