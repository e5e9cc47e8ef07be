"""Fitting a tree to the cells of an AnnData, naming its parts, and editing it as the user asks.

Start with `driver` for `tl.tree`, and with `editor` for `tl.edit`. Each module here reads a result
or the user's arguments, calls `_core` on arrays, and hands what comes back to `_store`.
"""
