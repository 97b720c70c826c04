import json
import os
import shutil
import signal
import subprocess
import sys

import cvxopt
import numpy as np
import psutil
import pytest
import threadpoolctl
from support import case, need, published, reference

import lmikit as lk
from lmikit.backend import Answer, Backend
from lmikit.testing import CONFORMANCE, check_backend

BACKENDS = ["cvxopt", "clarabel", "picos", "csdp", "sdpa", "dsdp"]
SDPLIB = "arch0 control1 control2 control3 gpp100 infd1 infp1 mcp100 qap5 theta1 truss1 truss3 truss4"


@pytest.fixture
def problem():
    return lk.formulate(*case("wheel"), method="clique_ext").problem


@pytest.mark.parametrize("check", CONFORMANCE)
@pytest.mark.parametrize("backend", BACKENDS)
def test_conformance(backend, check):
    need(backend)
    CONFORMANCE[check](backend)


def test_a_useless_back_end_fails_conformance():
    with pytest.raises(AssertionError, match="optimal: expected optimal"):
        check_backend(Backend("idle", lambda *_: Answer("optimal")))


@pytest.mark.parametrize("backend", [*BACKENDS, "picos:cvxopt"])
def test_each_back_end_designs(backend):
    need(backend.partition(":")[0])
    design = lk.synthesize(*case("mixed-sizes"), method="clique_ext", backend=backend, time_limit=120)
    assert design.bound == pytest.approx(reference("mixed-sizes", "clique_ext"), rel=1e-3)
    assert lk.synthesize(*case("dense-unstable"), method="ext", backend=backend).status == "infeasible"


@pytest.mark.parametrize("name", SDPLIB.split())
def test_sdplib(name):
    expected = json.loads(published("sdplib", "optima.json").read_text())[name]
    solution = lk.read_sdpa(published("sdplib", f"{name}.dat-s")).solve()
    assert (
        solution.status == expected
        if isinstance(expected, str)
        else solution.objective == pytest.approx(expected, rel=1e-4)
    )


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.slow
def test_limits_give_undecided(backend, problem):
    need(backend)
    assert problem.solve(backend, max_iterations=2).status == "undecided"
    stopped = problem.solve(backend, time_limit=0)
    assert (stopped.status, stopped.solver_status) == ("undecided", "time limit reached")


def test_the_time_limit_stops_the_fast_path_between_iterations(problem, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("lmikit.support.clock.time.monotonic", lambda: now[0])
    solution = problem.solve(time_limit=2.5, progress=lambda _line: now.__setitem__(0, now[0] + 1))
    assert (solution.status, solution.iterations, solution.solver_status) == ("undecided", 2, "time limit reached")


def test_a_program_is_ended_at_the_time_limit(problem, tmp_path, monkeypatch):
    script = tmp_path / "csdp"
    script.write_text(f"#!/bin/sh\necho $$ > '{tmp_path}/pid'\nexec sleep 600\n")
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    assert problem.solve("csdp", time_limit=2).solver_status == "time limit reached"
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


def test_a_missing_program_names_its_package(problem, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(lk.MissingDependencyError, match="apt-get install coinor-csdp"):
        problem.solve("csdp")
    with pytest.raises(lk.InputError, match="PICOS has no solver 'nonesuch'"):
        problem.solve("picos:nonesuch")


@pytest.fixture
def interruptible():
    """Python's own handler, which a process that was started in the background does not have."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("backend", ["cvxopt", "clarabel", "picos"])
def test_ctrl_c_stops_a_solve_and_no_setting_is_left_changed(backend, problem, monkeypatch):
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 3)
    before = dict(cvxopt.solvers.options), threadpoolctl.threadpool_info()
    with pytest.raises(KeyboardInterrupt):
        problem.solve(backend, progress=lambda _line: signal.raise_signal(signal.SIGINT))
    assert problem.solve(backend).status == "optimal"
    assert (dict(cvxopt.solvers.options), threadpoolctl.threadpool_info()) == before
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_progress_goes_to_standard_error(problem, capsys):
    problem.solve()
    assert capsys.readouterr() == ("", "")
    problem.solve(progress=True)
    output = capsys.readouterr()
    assert output.out == ""
    assert "iteration" in output.err


def test_importing_lmikit_and_its_help_load_no_solver():
    code = (
        "import sys, contextlib\nfrom lmikit.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "print(sorted({'cvxopt', 'picos', 'clarabel', 'lmikit_backends', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("\n[]\n")


def test_a_third_party_registers_through_an_entry_point(tmp_path):
    info = tmp_path / "mine-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[lmikit.backends]\nmine = lmikit_backends.clarabel:BACKEND\nbroken = nowhere:X\n"
    )
    code = (
        "import lmikit as lk; x = lk.scalar('x'); print(lk.Problem([x >= "
        "1]).solve('mine').status, lk.backends()['broken'])"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path).stdout
    assert output.startswith("optimal The back end 'broken' cannot be loaded")


@pytest.mark.parametrize("seed", range(4))
def test_back_ends_agree_on_random_programs(seed):
    random = np.random.default_rng(seed)
    X, S, t = lk.full("X", 4, 5), lk.symmetric("S", 5), lk.scalar("t")
    L, R, C = random.normal(size=(5, 4)), random.normal(size=(5, 5)), random.normal(size=(5, 4))
    constraints = [
        lk.bmat([[t * lk.I, X], ["*", S]]) >> 0,
        lk.he(L @ X @ R) + S << 3 * lk.I,
        X[0, :] == S[1, :],
        t <= 4,
    ]
    problem = lk.Problem(constraints, minimize=lk.trace(C @ X) + t)
    assert problem.solve("cvxopt").objective == pytest.approx(problem.solve("clarabel").objective, rel=1e-5)


@pytest.mark.skipif(not shutil.which("csdp"), reason="needs csdp")
def test_csdp_solves_plain_bounds():
    z, P, prices = lk.vector("z", 600), lk.symmetric("P", 2), np.linspace(1, 2, 600)
    solution = lk.Problem([z >= 0.123456789, P >> lk.I], minimize=prices @ z + lk.trace(P)).solve(backend="csdp")
    assert solution.objective == pytest.approx(0.123456789 * prices.sum() + 2, rel=1e-5)
