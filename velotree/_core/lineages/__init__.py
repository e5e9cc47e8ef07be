"""5. The lineages: which branches are real, where they fork, and which cells lie on each."""
