"""Many runs: over threads or a Dask cluster, into memory or a store that can be resumed."""
