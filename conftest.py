import gc
import os

import pytest
from hypothesis import settings

# Read when SciPy is imported. Without it, scikit-learn skips its array API check.
os.environ["SCIPY_ARRAY_API"] = "1"
os.environ["MPLBACKEND"] = "Agg"
# The tests run in parallel processes, which threads would only slow.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# No deadline, since a test's first example may compile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def _spare_the_collector():
    """Compiling leaves millions of live objects, which each collection would go through."""
    gc.collect()
    gc.freeze()
