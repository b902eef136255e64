"""Work in processes of its own, here or on a Dask cluster, with copies of the files it reads."""
