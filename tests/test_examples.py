"""Every example script, and the README's code, runs and prints what it should."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).resolve().parents[1]


def run(folder, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    if script.stem == "dask_cluster":  # its workers import the main module
        output = run(tmp_path, script)
    else:
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [str(script)])
        runpy.run_path(str(script), run_name="__main__")
        output = capsys.readouterr().out
        pyplot.close("all")
    assert output
    for picture in re.findall(r"Saved (\S+\.png)", output):
        assert (tmp_path / picture).stat().st_size > 10_000
    if script.stem == "besov_and_hinge_rates":
        three_cosines, enough_cosines, _ = map(float, re.findall(r"T\^([\d.]+)", output))
        assert enough_cosines < 1 / 3 < three_cosines
    if script.stem == "credit_service":
        risks = [float(risk) for risk in re.findall(r"([\d.]+)%", output)]
        assert risks == sorted(risks, reverse=True) != sorted(risks)
        service, twin = map(float, re.findall(r"the \w+ ([\d.]+)", output))
        assert twin < service
    if script.stem == "demo":
        *losses, naive, ours = map(float, re.findall(r"^  .* ([\d.]+)$", output, re.MULTILINE))
        assert sum(losses[i + 2] < min(losses[i : i + 2]) for i in range(0, 12, 3)) >= 3
        assert ours < naive
        shares = [int(share) for share in re.findall(r"(\d+)% of the weights", output)]
        assert shares == pytest.approx([5, 50, 95], abs=5)
    if script.stem == "sobolev_rate":
        assert 0.2 < float(re.findall(r"T\^([\d.]+);", output)[0]) < 0.5


def test_readme_prints_what_it_says(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        assert run(tmp_path, "-c", block).splitlines() == re.findall(r"print\(.*\)  # (.*)", block)


def test_all_code_in_the_manual_is_a_doctest():
    for page in ROOT.glob("docs/*.md"):
        assert not re.findall(r"```python\n(?!>>> ).*", page.read_text()), page


@pytest.mark.parametrize(
    ("module", "strangers"),
    [
        ("river", {"sklearn", "matplotlib"}),
        ("sklearn", {"river", "matplotlib"}),
        ("core.assembly", {"river", "sklearn"}),
    ],
)
def test_imports_point_one_way(module, strangers, tmp_path):
    loaded = run(tmp_path, "-c", f"import sys, sf_estimators.{module}; print(*sys.modules)")
    assert not strangers & set(loaded.split())
