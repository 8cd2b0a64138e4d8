"""Many recordings or trials, fitted on Dask."""
