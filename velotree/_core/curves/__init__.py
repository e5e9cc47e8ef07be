"""The backward curves, the time of all cells, the graphs that they give, and trust in the root."""
