import os
import subprocess
import sys
import threading
import time

import dask
import distributed
import joblib
import pytest
from support import case, reference

import lmikit as lk
from lmikit.backend import Backend
from lmikit.studies.experiment import chain

METHODS = ["diag", "ext", "clique_ext"]


def jobs():
    plant, network = case("wheel")
    return {method: {"plant": plant, "network": network, "method": method} for method in METHODS}


def assert_right(designs):
    assert {m: designs[m].bound for m in METHODS} == pytest.approx(
        {m: reference("wheel", m) for m in METHODS}, rel=1e-3
    )


class Fragile:
    """It can be pickled, but not rebuilt."""

    def __reduce__(self):
        return int, ("not a number",)


def broken(backend):
    return {**jobs()["diag"], "backend": Backend("broken", backend)}


def test_failed_jobs_do_not_end_a_sweep(tmp_path):
    lock = threading.Lock()
    failing = {"raises": broken(lambda *_: 1 / 0), "dies": broken(lambda *_: os._exit(1)), "misspelt": {"plnat": 1}}
    failing |= {"locked": broken(lambda *_: lock), "fragile": broken(Fragile()), "exits": broken(lambda *_: sys.exit())}
    designs = lk.sweep(failing | jobs(), tmp_path, workers=2)
    assert_right(designs)
    assert list(designs) == [*failing, *METHODS]
    messages = [
        "ZeroDivisionError",
        "process died",
        "Did you mean 'plant'",
        "cannot be sent",
        "ValueError",
        "SystemExit",
    ]
    for name, message in zip(failing, messages, strict=True):
        assert (designs[name].status, message in designs[name].message) == ("undecided", True)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_killed_sweep_resumes_with_nothing_lost(tmp_path, monkeypatch):
    code = (
        "import sys, time, lmikit as lk; from lmikit.studies.experiment import chain\n"
        "jobs = {str(s): dict(zip(('plant', 'network'), chain(4, 2, s))) for s in range(4)}\n"
        "lk.sweep(jobs, sys.argv[1], workers=1, progress=lambda line: line[0] == '1' and time.sleep(600))"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path]) as process:
        while len(list(tmp_path.glob("*.json"))) < 2 and process.poll() is None:
            time.sleep(0.05)
        process.kill()

    solved, real = [], lk.synthesize
    monkeypatch.setattr(
        sys.modules["lmikit.studies.sweep"], "synthesize", lambda **job: solved.append(job) or real(**job)
    )
    again = {str(s): dict(zip(("plant", "network"), chain(4, 2, s), strict=True)) for s in range(4)}
    assert all(lk.sweep(again, tmp_path, workers=1).values())
    assert solved == [again["2"], again["3"]]
    next(tmp_path.glob("*.json")).write_text("{damaged")
    assert all(lk.sweep({**again, "new": {**again["0"], "objective": "h2"}}, tmp_path, workers=1).values())
    assert len(solved) == 4


def test_dask_with_a_job_that_kills_its_worker(tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), distributed.LocalCluster(**options) as cluster:
        designs = lk.sweep(
            {"dies": broken(lambda *_: os._exit(1))} | jobs(), tmp_path, scheduler=cluster.scheduler_address
        )
    assert_right(designs)
    assert "process died" in designs["dies"].message
    assert len(list(tmp_path.iterdir())) == 3


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(lk.MissingDependencyError, match=r'pip install ".\[dask\]"'):
        lk.sweep(jobs(), scheduler="tcp://127.0.0.1:1")


def test_a_sweep_runs_within_the_callers_joblib_configuration():
    with joblib.parallel_config(backend="multiprocessing"):
        assert lk.sweep({"a": {"plant": lk.Plant([[1.0]], [[1.0]], dt=0)}}, workers=2)["a"].status == "certified"
