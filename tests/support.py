"""What several test files share. Nothing here uses lmikit's own checks."""

import json
import os
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import control
import numpy as np
import pytest

import lmikit as lk

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
CASES = sorted(path.stem for path in (DATA / "cases").glob("*.json"))
EASY = [name for name in CASES if not name.startswith("hard-")]
PAPER_METHODS = ["diag", "ext", "clique", "clique_ext", "centralized"]
SDPA_PARAMETERS = "".join(f"{v} ;\n" for v in [100, 1e-7, 1e3, 2, -1e30, 1e30, 0.1, 0.2, 0.9, 1e-7, *["%+.17e"] * 4])


def case_path(name):
    return DATA / "cases" / f"{name}.json"


def case(name):
    return lk.load(case_path(name))


def reference(name, method):
    return json.loads(case_path(name).read_text())["reference"][method]


def published(*parts):
    if "LMIKIT_DATA" not in os.environ:
        pytest.skip("LMIKIT_DATA is not set to the folder with the third-party compleib/, plants/ and sdplib/")
    return Path(os.environ["LMIKIT_DATA"]).joinpath(*parts)


def need_compiler():
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")


def need(backend):
    if problem := lk.backends()[backend]:
        pytest.skip(problem)


def run_program(name, problem_file):
    """Run csdp, sdpa or dsdp as a user would, and return its output file."""
    need(name)
    folder, output = problem_file.parent, problem_file.with_suffix(f".{name}")
    (folder / "parameters").write_text(SDPA_PARAMETERS)
    command = {
        "csdp": ["csdp", problem_file.name, output.name],
        "sdpa": ["sdpa", "-ds", problem_file.name, "-o", output.name, "-p", "parameters"],
        "dsdp": ["dsdp5", problem_file.name, "-save", output.name],
    }[name]
    subprocess.run(command, cwd=folder, capture_output=True, check=False)
    return output


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def loop(plant, K):
    A, B, Bw, C, D, Dw = (dense(getattr(plant, name)) for name in ("A", "B", "Bw", "C", "D", "Dw"))
    return A + B @ dense(K), Bw, C + D @ dense(K), Dw


def true_norm(plant, K, objective="hinf"):
    system = control.ss(*loop(plant, K), plant.dt)
    return control.linfnorm(system, 1e-10)[0] if objective == "hinf" else control.norm(system, 2)


def is_positive(matrix):
    scale = np.sqrt(np.abs(np.diag(matrix)))
    return bool(scale.all() and np.linalg.eigvalsh((matrix + matrix.T) / np.outer(scale, scale))[0] > 0)


def rational(matrix):
    return np.array([[Fraction(float(entry)) for entry in row] for row in matrix])


def is_exactly_positive(matrix):
    """By Gaussian elimination on a symmetric matrix of fractions."""
    while len(matrix) and matrix[0, 0] > 0:
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return not len(matrix)


def assert_sound(design, plant=None):
    """The pattern, stability, the Lyapunov matrix and the norm, by NumPy and python-control."""
    assert design.status == "certified", design.message
    plant, K = plant or design.plant, dense(design.K)
    if design.network is not None and design.method != "centralized":
        assert not K[~dense(design.network.gain_pattern)].any()
    A, poles = loop(plant, K)[0], np.linalg.eigvals(loop(plant, K)[0])
    assert (np.abs(poles) - 1 if plant.dt else poles.real).max() < 0
    if plant is design.plant:
        P = design.P
        assert is_positive(P)
        assert is_positive(P - A.T @ P @ A if plant.dt else -A.T @ P - P @ A)
    if design.objective != "stabilize":
        norm = true_norm(plant, K, design.objective)
        assert norm <= design.bound
        assert len(design._request.plants) > 1 or design.norm == pytest.approx(norm, rel=1e-5)


def assert_matches(design, expected):
    if expected == "infeasible":
        assert design.status == "infeasible", design.message
    else:
        assert_sound(design)
        assert design.bound == pytest.approx(expected, rel=1e-3)
