"""Beside the curves: the cycles and merges that must be cut open before the data are a tree."""
