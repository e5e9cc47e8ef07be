"""Genes on a stored tree, as both the tables and the pictures need them."""
