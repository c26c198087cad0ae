"""The build hook of `make wheel`, which puts compiled kernels in the wheel.

It runs among the newest dependencies that are allowed, as a fresh install will.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Kernels(BuildHookInterface):
    def initialize(self, version, build_data):
        sys.path.insert(0, self.root)
        from sf_estimators.core.runtime import cache

        self.folder = tempfile.TemporaryDirectory()
        settings = {
            "NUMBA_CACHE_DIR": self.folder.name,
            "NUMBA_CPU_NAME": cache.portable_processors()[0],
            "NUMBA_CPU_FEATURES": "",
        }
        command = [sys.executable, "-m", "sf_estimators.warm"]
        subprocess.run(command, cwd=self.root, env=os.environ | settings, check=True)
        place = cache.SHIPPED.relative_to(Path(self.root))
        build_data["force_include"][self.folder.name] = place.as_posix()
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version, build_data, artifact_path):
        self.folder.cleanup()
