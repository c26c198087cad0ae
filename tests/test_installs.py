"""The first use in a new process, wherever the package and numba's cache are."""

import os
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import sf_estimators
from sf_estimators.core.runtime.cache import portable_processors
from sf_estimators.river import AdaptiveMeanRegressor

PACKAGE = Path(sf_estimators.__file__).parent
PROGRAM = """
from sf_estimators.river import AdaptiveMeanRegressor
model = AdaptiveMeanRegressor()
model.learn_one({}, 4.0)
print(model.predict_one({}))
"""


@pytest.fixture(scope="module")
def expected():
    model = AdaptiveMeanRegressor()
    model.learn_one({}, 4.0)
    return model.predict_one({})


def run(folder, cache, prelude="", program=PROGRAM, path=PACKAGE.parent, **variables):
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(cache))
    env = os.environ | places | {"PYTHONPATH": os.pathsep.join([str(path), *sys.path])} | variables
    command = [sys.executable, "-B", "-c", prelude + program]
    done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
    return float(done.stdout) if done.returncode == 0 else done.stderr


def zipped(folder, old="", new=""):
    with zipfile.ZipFile(folder / "package.zip", "w") as archive:
        for file in PACKAGE.rglob("*.py"):
            archive.writestr(
                str(file.relative_to(PACKAGE.parent)), file.read_text().replace(old, new)
            )
    return folder / "package.zip"


def test_processes_that_fill_the_cache_at_once(tmp_path, expected):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, [tmp_path] * 2, [tmp_path] * 2)) == [expected] * 2
    assert run(tmp_path, tmp_path) == expected


CTRL_C = """
import contextlib, itertools, sys
from sf_estimators.river import AdaptiveMeanRegressor
calls = itertools.count()
def interrupt(frame, event, argument):
    waits = frame.f_code.co_name == "result"
    in_numba = frame.f_code.co_name == "sublist_iterator" and next(calls) == 20
    if event == "call" and (waits or in_numba):
        raise KeyboardInterrupt
with contextlib.suppress(KeyboardInterrupt):
    sys.setprofile(interrupt)
    AdaptiveMeanRegressor().learn_one({}, 1.0)
    sys.exit("Nothing was interrupted.")
"""


def test_ctrl_c_while_numba_starts(tmp_path, expected):
    assert run(tmp_path, tmp_path, CTRL_C) == expected


def test_a_full_disk(tmp_path, expected):
    pytest.importorskip("resource")
    prelude = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512))"
    assert run(tmp_path, tmp_path, prelude) == expected


def test_a_damaged_cache_is_replaced(tmp_path, expected):
    assert run(tmp_path, tmp_path) == expected
    files = sorted(tmp_path.rglob("*.nbc"))
    assert len(files) > 1
    sound = [file.read_bytes() for file in files]
    damaged = [b"", *(data[:500] + bytes(100) + data[600:] for data in sound[1:])]
    for file, data in zip(files, damaged, strict=True):
        file.write_bytes(data)
    assert run(tmp_path, tmp_path) == expected
    assert not {file.read_bytes() for file in files} & set(damaged)


def test_a_zip_with_no_place_for_a_cache(tmp_path, expected):
    (tmp_path / "file").touch()
    assert run(tmp_path, tmp_path / "file" / "cache", path=zipped(tmp_path)) == expected


def test_an_upgraded_zip_runs_its_own_code(tmp_path, expected):
    assert run(tmp_path, tmp_path, path=zipped(tmp_path)) == expected
    upgraded = zipped(tmp_path, "out[e].weight /= total", "out[e].weight /= 2 * total")
    assert run(tmp_path, tmp_path, path=upgraded) == pytest.approx(expected / 2)


def test_disabling_the_jit_is_refused_by_name(tmp_path):
    assert "Unset NUMBA_DISABLE_JIT" in run(tmp_path, tmp_path, NUMBA_DISABLE_JIT="1")


COMPILES = """
from numba.core import event
class Passes(event.Listener):
    count = 0
    def on_start(self, _): Passes.count += 1
    def on_end(self, _): pass
event.register("numba:run_pass", Passes())
from sf_estimators.river import AdaptiveMeanRegressor
AdaptiveMeanRegressor().learn_one({}, 4.0)
print(Passes.count)
"""
READ_ONLY = """
import os, pathlib
def refuse(*args, **kwargs): raise PermissionError  # permissions would not stop root
pathlib.Path.mkdir = pathlib.Path.write_bytes = refuse
os.access = lambda *args: False
"""
#: `warm`, with its quickest estimator alone.
WARM = """
import contextlib, sys
from sf_estimators import warm
every = warm.jobs
warm.jobs = lambda: [job for job in every() if job[0] == "AdaptiveMeanRegressor"]
sys.argv[1:] = {}
with contextlib.redirect_stdout(sys.stderr):
    warm.main()
print(0)
"""


def test_a_warmed_cache_is_read_where_it_cannot_be_written(tmp_path):
    package, cache = zipped(tmp_path), tmp_path / "cache"
    assert "could not be saved" in run(tmp_path, cache, READ_ONLY, WARM.format([]), package)
    assert run(tmp_path, cache, READ_ONLY, COMPILES, package) > 0
    assert run(tmp_path, cache, "", WARM.format([]), package) == 0
    assert run(tmp_path, cache, READ_ONLY, COMPILES, package) == 0


def test_processors_keep_their_own_files_and_share_portable_ones(tmp_path, expected):
    assert run(tmp_path, tmp_path, program=WARM.format(["--portable"])) == 0
    portable = {file: file.read_bytes() for file in tmp_path.rglob("*.nbc")}
    assert run(tmp_path, tmp_path, program=COMPILES) == 0
    assert run(tmp_path, tmp_path) == pytest.approx(expected)
    assert run(tmp_path, tmp_path, program=WARM.format([])) == 0
    assert len(list(tmp_path.rglob("*.nbc"))) == 2 * len(portable)
    assert all(file.read_bytes() == data for file, data in portable.items())


def test_a_wheel_s_code_is_used_only_where_it_suits(tmp_path):
    site, ignore = tmp_path / "site", shutil.ignore_patterns("__pycache__")
    shipped = shutil.copytree(PACKAGE, site / "sf_estimators", ignore=ignore) / "core/kernels"
    processor = {"NUMBA_CPU_NAME": portable_processors()[0], "NUMBA_CPU_FEATURES": ""}
    assert run(tmp_path, shipped, "", WARM.format([]), site, **processor) == 0
    assert run(tmp_path, tmp_path / "empty", "", COMPILES, site) == 0
    another_numba = "import numba; numba.__version__ += '.1'"
    assert run(tmp_path, tmp_path / "empty", another_numba, COMPILES, site) > 0


@pytest.mark.parametrize("terminal", [False, True])
def test_a_long_compile_says_so_once(tmp_path, terminal):
    prelude = f"""
import io, logging, sys
from sf_estimators.core.runtime import pipeline
pipeline.PATIENCE, log = 0.01, io.StringIO()
class Screen(io.StringIO):
    def isatty(self): return {terminal}
logging.basicConfig(stream=log)
sys.stderr = Screen()
"""
    counts = (
        'print(10 * sys.stderr.getvalue().count("compiling") + log.getvalue().count("compiling"))'
    )
    program = PROGRAM.replace("print(model.predict_one({}))", counts)
    assert run(tmp_path, tmp_path, prelude, program) == (10 if terminal else 1)
    assert run(tmp_path, tmp_path, prelude, program) == 0
