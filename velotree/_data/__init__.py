"""Reading the user's data: layers, genes and columns, in memory or on Dask."""
