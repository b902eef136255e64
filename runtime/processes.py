"""What every pool of worker processes needs."""

# Workers already fill the cores, so threads inside each would only contend.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
