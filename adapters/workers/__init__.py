"""Internal. Solves a run's task: in worker processes, on this process's threads, or on a Dask cluster."""
