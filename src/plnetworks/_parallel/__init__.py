"""The same tasks on threads or on Dask."""
