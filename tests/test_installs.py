"""The first use in a new process, wherever the package and numba's cache are."""

import os
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import sf_estimators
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
