"""The environment of grideco's own processes: the command, and its workers."""

# The matrices are small and grideco fills the cores itself, so BLAS threads would only contend.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# With the second, the reader of GIS layers leaves pandas unloaded.
OWN_ENVIRONMENT = _ONE_THREAD | {"GRIDECO_NO_PANDAS": "1"}
