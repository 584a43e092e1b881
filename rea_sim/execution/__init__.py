"""Executing runs locally or on a Dask cluster. It has no dependency on the store.

The entry point is `job.py`: an `Executor` takes a `Job` and produces a `JobResult`. `local.py` and `cluster.py` are the
two executors, and `cluster_worker.py` is the worker side of the latter.
"""
