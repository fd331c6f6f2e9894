"""Running work elsewhere: in background threads, in other processes, or on a Dask cluster."""
