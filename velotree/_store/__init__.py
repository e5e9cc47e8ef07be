"""Results in an AnnData. No other package spells their keys, or knows how they are laid out.

`access` opens a result to read or to write, `trees` loads and saves the tree in it, and `derived`
says what a change of that tree does to the results that rest on it.
"""
