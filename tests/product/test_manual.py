"""Run every example, and every code block of the manual.

The blocks of one page share a folder and a namespace. Blocks marked ``sh`` install or test lmikit itself, or run the
benchmarks; ``.ci/run`` covers the first two kinds. All other commands stand in ``bash`` blocks.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, need

import lmikit as lk

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG = ("files", "first-network", "output-feedback")


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in LONG)) for page in PAGES]
)
def test_page(page, tmp_path, monkeypatch):
    text, namespace = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "bash":
            for program in re.findall(r"^(csdp|sdpa) ", code, re.MULTILINE):
                need(program)
            subprocess.run(["bash", "-euc", code], check=True)


@pytest.mark.filterwarnings("error")
def test_the_readme_prints_what_it_says(tmp_path, monkeypatch, capsys):
    blocks = re.findall(r"^```python\n(.*?)^```", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec(code := "".join(blocks), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print.*# (.*)", code, re.MULTILINE)
    assert "time_limit" not in code


@pytest.mark.parametrize("example", sorted((ROOT / "examples").rglob("*.py")), ids=lambda path: path.name)
def test_example(example, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solutions, solve = [], lk.Problem.solve

    def remembered(*arguments, **options):
        solutions.append(solve(*arguments, **options))
        return solutions[-1]

    monkeypatch.setattr(lk.Problem, "solve", remembered)
    made = runpy.run_path(str(example), run_name="__main__").values()
    results = [each.solution if isinstance(each, lk.Bisection) else each for each in made]
    results = [each for each in results if isinstance(each, lk.Design | lk.Observer | lk.Solution)] or solutions[-1:]
    assert "undecided" not in capsys.readouterr().out
    assert results
    for result in results:
        assert result.status in ("certified", "optimal")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The proof file does not cover")
            proof = result.save_proof("proof.json")
        subprocess.run([sys.executable, "-I", "-S", ROOT / "lmikit" / "verify.py", proof], check=True)


def test_the_platoon_file_holds_the_platoon_of_the_script():
    script, (plant, network) = (
        runpy.run_path(str(ROOT / "examples" / "platoon.py")),
        lk.load(ROOT / "examples" / "platoon.json"),
    )
    for name in ("A", "B", "Bw", "C", "D", "Dw", "dt"):
        np.testing.assert_allclose(getattr(plant, name), getattr(script["plant"], name), atol=1e-9)
    assert network.edges == script["network"].edges
