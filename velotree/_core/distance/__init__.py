"""3. The distance: curves compared as varifolds."""
