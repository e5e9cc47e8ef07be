"""The mathematics, on arrays. Start with `tree`, which is the result, and `method`, which finds it.

Nothing here imports anndata, scanpy or matplotlib. Throughout, `x` is cells x dimensions of
position, `v` the velocity in the same space, and a forest is a `parent` array with -1 at a root.
"""
