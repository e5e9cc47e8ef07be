"""4. The cell tree: family-joining of the landmarks, and a parent for every other cell."""
