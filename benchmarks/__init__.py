"""Speed, memory and quality, beside peers in the same run. Run each as `python -m benchmarks.NAME`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command does.
