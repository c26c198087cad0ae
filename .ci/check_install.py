"""Install the package in fresh environments, and run the README's first example in each.

It is installed from a wheel, a source distribution and a git URL (of the last commit), and once
with the oldest dependencies that pyproject.toml allows.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def check(name, folder, *requirements):
    print(f"{name}:", flush=True)
    venv.create(folder / "env", clear=True, with_pip=True)
    python = folder / "env/bin/python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
    subprocess.run([python, "-I", "-c", EXAMPLE], cwd=folder, check=True)


with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    wheel, source = next(folder.glob("*.whl")), next(folder.glob("*.tar.gz"))
    check("Wheel", folder, wheel)
    check("Source distribution", folder, source)
    check("Git URL", folder, f"git+{ROOT.as_uri()}")
    check("Oldest dependencies", folder, wheel, *(d.replace(">=", "==") for d in DEPENDENCIES))
