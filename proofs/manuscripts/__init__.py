"""Reading LaTeX, from a file to the formulas of its displays."""
