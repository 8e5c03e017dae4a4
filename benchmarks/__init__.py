"""Benchmarks. `cases` is the table that the asv suites, the pytest-benchmark cases and `compare` share."""

import os

# fastpoll is timed on one thread, so its peers are too. NumPy reads these when it is first imported.
for _variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
