"""Install the newest wheel in `dist` in a fresh environment, and check that nothing compiles."""

import os
import subprocess
import tempfile
import venv
from pathlib import Path

PROGRAM = """
import time, warnings
from numba.core import event
from sklearn.datasets import make_friedman1
from sf_estimators import sklearn, warm

warnings.simplefilter("ignore", UserWarning)
X, y = make_friedman1(5000, random_state=0)
with event.install_recorder("numba:run_pass") as passes:
    start = time.process_time()
    sklearn.AdaptiveRegressor().fit(X, y).predict(X)
    print(f"The first fit and predict took {time.process_time() - start:.1f} s.")
    for _, job in warm.jobs():
        job()
compiled = sorted({step.data["qualname"] for _, step in passes.buffer})
assert not compiled, f"The wheel lacks {compiled}."
print("Nothing compiled.")
"""

wheel = max((Path(__file__).resolve().parents[1] / "dist").glob("*.whl"), key=os.path.getmtime)
with tempfile.TemporaryDirectory() as folder:
    venv.create(folder, with_pip=True)
    python, empty_cache = Path(folder, "bin/python"), {"NUMBA_CACHE_DIR": f"{folder}/cache"}
    subprocess.run([python, "-m", "pip", "install", "--quiet", wheel], check=True)
    subprocess.run([python, "-I", "-c", PROGRAM], env=os.environ | empty_cache, check=True)
