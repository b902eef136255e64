"""Running many scenarios, on local processes or a Dask cluster, and comparing them."""
