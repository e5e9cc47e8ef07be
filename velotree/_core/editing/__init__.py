"""Edits, each from one tree to another.

`reshaping.open_tree` prepares a tree. The functions of `reshaping` and `adding` then change it, and
`closing.close_tree` makes it whole again. In between, a cell that was dropped is still counted, on
segment -1, and an inner segment may have one child or none. Every edit renumbers the segments, so
a segment is followed through several by its name.
"""
