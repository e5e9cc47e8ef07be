"""The fates: searches propose groups of cells, and one logistic regression judges them all."""
