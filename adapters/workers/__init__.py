"""Internal. Solves a run's task, on this process's threads or on a Dask cluster."""
