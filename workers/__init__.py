"""Feeds, jobs and the command line. Private: use the command line or the HTTP API."""

import os

# One BLAS thread a process. `threadpool_limits` misses a library that is loaded later, and its
# spinning threads make parallel fits several times slower.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
