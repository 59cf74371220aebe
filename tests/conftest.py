import os

# The matrices are small, and test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
