"""From bytes to cells or arrays, and back."""
