"""Measurements of speed, memory and statistical quality. Run them with `python -m benchmarks`."""

import os

# One thread for every contestant. This must come before NumPy is first imported.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
