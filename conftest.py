import os

# Read when SciPy is imported. Without it, scikit-learn skips its array API check.
os.environ["SCIPY_ARRAY_API"] = "1"
# The tests run in parallel processes, which threads would only slow.
os.environ.setdefault("OMP_NUM_THREADS", "1")
