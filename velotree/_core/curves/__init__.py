"""2. The curves: each cell followed backward to its root, and the time that this takes."""
