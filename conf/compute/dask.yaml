# Work is spread over dask.distributed: a cluster started on loopback, or the scheduler at compute.address.
name: dask
