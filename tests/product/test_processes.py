"""Signals, forks, threads and consoles."""

import copy
import json
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import cvxopt.solvers
import numpy as np
import psutil
import pytest
import threadpoolctl
from support import case_path, need

import lmikit as lk
from lmikit.backend import Backend
from lmikit.support import threads

LMIKIT = [sys.executable, "-m", "lmikit"]
FORK = """
import multiprocessing, networkx as nx, scipy.sparse as sp, lmikit as lk
def design():
    graph = nx.grid_2d_graph(13, 13)
    A = sp.eye_array(169) + 0.1 * nx.to_scipy_sparse_array(graph)
    lmi = lk.formulate(lk.Plant(A, sp.eye_array(169), dt=1), graph, lyapunov="sparse")
    lmi.problem.solve("clarabel", max_iterations=1)
design()
child = multiprocessing.get_context("fork").Process(target=design, daemon=True)
child.start()
child.join(120)
raise SystemExit(child.exitcode != 0)
"""
PRINTING = """
import lmikit as lk
plant, t = lk.Plant.from_weights([[2]], [[1]], 1, 1, dt=1), lk.scalar("t")
design, problem = lk.synthesize(plant, gamma=0.1), lk.Problem([t * lk.I >> [[1, 0], [0, 1]]], minimize=t)
print(design, design.message, lk.certify(plant, None, [[2]]))
print(problem, problem.constraints, problem.solve(max_iterations=1))
try:
    lk.synthesize(plant, objective="stabilize", gamma=1)
except lk.InputError as error:
    print(error)
"""


def lyapunov(n):
    A, P = np.random.default_rng(0).normal(size=(n, n)) / (1.5 * n**0.5), lk.symmetric("P", n)
    return lk.Problem([P - A.T @ P @ A >> lk.I, P >> 0], minimize=lk.trace(P))


def test_a_forked_worker_runs_after_clarabel():
    assert subprocess.run([sys.executable, "-c", FORK]).returncode == 0


@pytest.mark.parametrize("error", [TimeoutError, ValueError])
@pytest.mark.parametrize("backend", ["clarabel", "cvxopt", "picos", "csdp"])
def test_the_exception_of_a_signal_handler_ends_the_solve(backend, error, tmp_path, monkeypatch):
    def handler(*_):
        raise error

    need(backend)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    before, children = signal.signal(signal.SIGUSR1, handler), psutil.Process().children()
    try:
        with pytest.raises(error) as caught:
            lyapunov(20).solve(backend, progress=lambda _line: signal.raise_signal(signal.SIGUSR1))
        assert signal.getsignal(signal.SIGUSR1) is handler
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert type(caught.value) is error
    assert (os.listdir(tmp_path), set(psutil.Process().children()) - set(children)) == ([], set())


def test_sigterm_leaves_no_child_and_no_folder(tmp_path):
    (tmp_path / "csdp").write_text("#!/bin/sh\nsleep 600\n")
    (tmp_path / "csdp").chmod(0o755)
    (tmp_path / "scratch").mkdir()
    environment = os.environ | {"TMPDIR": str(tmp_path / "scratch"), "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    parent = psutil.Popen([*LMIKIT, "design", case_path("ring"), "--backend", "csdp"], env=environment)
    while "sleep" not in [child.name() for child in parent.children(recursive=True)]:
        assert parent.poll() is None
        time.sleep(0.05)
    children = parent.children(recursive=True)
    parent.terminate()
    assert parent.wait() == -signal.SIGTERM
    assert [child for child in psutil.wait_procs(children, timeout=2)[1] if child.status() != "zombie"] == []
    assert os.listdir(tmp_path / "scratch") == []


@pytest.mark.parametrize("how", ["the reader left", "closed"])
def test_the_design_is_saved_without_standard_output(how, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    closing = (lambda: os.close(1)) if how == "closed" else None
    command = [*LMIKIT, "design", case_path("ring"), "-o", tmp_path / "d.json"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, preexec_fn=closing)
    os.close(writer)
    assert (json.loads((tmp_path / "d.json").read_text())["status"], done.stderr) == ("certified", b"")


def test_printing_on_a_windows_code_page():
    done = subprocess.run(
        [sys.executable, "-c", PRINTING], env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert (done.stderr, b"Hinf" in done.stdout, b"<= 0" in done.stdout) == (b"", True, True)


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_of_a_solution_keeps_its_duals(copied):
    t = lk.scalar("t")
    bound = (t * lk.I >> np.diag([1, 2])).named("bound")
    solution = copied(lk.Problem([bound], minimize=t).solve())
    assert [solution[t] / 2, solution.dual("bound")[1, 1], solution.dual(bound)[1, 1]] == pytest.approx([1, 1, 1], 1e-4)


def test_picos_leaves_the_options_of_cvxopt_alone_under_threads(monkeypatch):
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 7)
    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(lyapunov(4).solve, "picos") for _ in range(2)]
        while not all(future.done() for future in futures):
            assert cvxopt.solvers.options == {"maxiters": 7}
            time.sleep(0.001)
    assert [future.result().status for future in futures] == ["optimal"] * 2


@pytest.mark.parametrize(("raised", "ours"), [(KeyError, lk.SolverError), (MemoryError, lk.TooLargeError)])
def test_the_exception_of_a_solver_becomes_ours(raised, ours):
    def solve(*_):
        raise raised

    with pytest.raises(ours) as caught:
        lyapunov(2).solve(Backend("broken", solve))
    assert type(caught.value.__cause__) is raised


@pytest.mark.parametrize("backend", ["clarabel", "csdp", "sdpa", "dsdp", "picos"])
def test_a_huge_iteration_limit(backend):
    need(backend)
    assert lyapunov(3).solve(backend, max_iterations=sys.maxsize).status == "optimal"


@pytest.mark.parametrize(("states", "outputs"), [(1, 0), (2, 0), (2, 1), (1, 1)])
def test_the_closed_loop_without_a_disturbance(states, outputs):
    plant = lk.Plant(2 * np.eye(states), np.eye(states), C=np.ones((outputs, states)), dt=1)
    assert lk.synthesize(plant).closed_loop().nstates == states


@pytest.mark.parametrize(("free", "expected"), [(1.0, 1), (1.4, 1), (1.9, 2), (6.0, 2)])
def test_cores_that_others_keep_busy_are_left_to_them(free, expected, monkeypatch):
    now = [100.0]
    monkeypatch.setattr(threads, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(threads._Load, "_available_seconds", staticmethod(lambda: free * now[0]))
    monkeypatch.setattr(threads, "_load", threads._Load())
    with threadpoolctl.threadpool_limits(2, "blas"), threads.one_thread():
        now[0] += 0.5
        with threads.all_threads():
            assert max(pool.num_threads for pool in threads._pools()) == expected
