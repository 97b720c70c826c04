"""Memory, time and the sizes that files claim. Each limit is tested by what is refused."""

import gzip
import json
import resource
import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io

import lmikit as lk
from lmikit.cli.main import main
from lmikit.support import memory
from lmikit_backends.cvxopt import newton


def sparse(rows, columns):
    return {"shape": [rows, columns], "rows": [0], "cols": [0], "values": [1.0]}


def dense_plant(n):
    random = np.random.default_rng(0)
    A, B = 1.05 * random.normal(size=(n, n)) / n**0.5, random.normal(size=(n, n // 2))
    return {"A": A, "B": B, "Bw": np.eye(n), "C": np.eye(n), "dt": 1}


def plant_text(**changes):
    return json.dumps({"dt": 1, "A": [[0.5]], "B": [[1]], **changes}).encode()


CLAIMS = {
    "sizes.json": plant_text(state_sizes=sparse(10**6, 10**6)),
    "inputs.json": plant_text(B=sparse(1, 10**7)),
    "padded.json": plant_text(B=sparse(1, 5000), about=" " * 20_000),
    "states.json": plant_text(A=sparse(10**7, 10**7), B=sparse(10**7, 10**7), edges=[[0, 1]]),
    "deep.json": b'{"dt":1,"B":[[1]],"A":' + b"[" * 900 + b"1" + b"]" * 900 + b"}",
    "blank.json.gz": gzip.compress(b" " * 2**24) * 4,
    "octave.txt": b"# name: A\n# type: sparse matrix\n# nnz: 0\n# rows: 2000000000\n# columns: 2000000000\n",
    "blank.dat-s.gz": gzip.compress(b"\n" * 2**24) * 80,
    "block.dat-s": b"1\n1\n30000\n1\n1 1 1 1 1\n",
    "scalars.dat-s": b"1\n1\n-9000000\n1\n1 1 1 1 1\n",
}


@pytest.mark.parametrize("name", CLAIMS)
def test_a_small_file_with_huge_claims(name, tmp_path, capsys):
    (tmp_path / name).write_bytes(CLAIMS[name])
    assert main(["solve" if "dat-s" in name else "design", str(tmp_path / name)]) == 2
    assert ("not a matrix" if "deep" in name else "limit") in capsys.readouterr().err


def test_matlab_files_with_huge_claims(tmp_path):
    scipy.io.savemat(tmp_path / "cell.mat", {"A": np.array([1, "a"], object)})
    content = (tmp_path / "cell.mat").read_bytes()
    (tmp_path / "cell.mat").write_bytes(content[:160] + struct.pack("<ii", 40_000, 40_000) + content[168:])
    with pytest.raises(lk.FileError, match="does not fit its data"):
        lk.load(tmp_path / "cell.mat")
    with h5py.File(tmp_path / "empty.mat", "w") as file:
        file.create_dataset("A", (5000, 5000), "f8", chunks=(10, 10))
    with pytest.raises(lk.TooLargeError, match="limit"):
        lk.load(tmp_path / "empty.mat")


@pytest.mark.parametrize(
    "section",
    [
        "*INTEGERS*\n*1",
        "*INTEGER\n*1",
        "* integer variables:\n* 1, 2",
        "*INT 1",
        "*RANK1\n*1",
        '"Binary\n"1',
        "INTEGERS\n*1",
        "*SOS1\n*1 2",
    ],
)
def test_a_section_that_changes_an_sdpa_problem(section, tmp_path):
    problem = "* integer data of rank 1\n* 2026\n1\n1\n-1\n1\n0 1 1 1 0.5\n1 1 1 1 1\n"
    (tmp_path / "p.dat-s").write_text(problem + "*INTEGER\n")
    assert lk.read_sdpa(tmp_path / "p.dat-s").unknowns == 1
    (tmp_path / "p.dat-s").write_text(problem + section)
    with pytest.raises(lk.FileError, match="the section"):
        lk.read_sdpa(tmp_path / "p.dat-s")


def test_the_limit_of_the_address_space(tmp_path):
    np.savez(tmp_path / "p.npz", **dense_plant(210))
    done = subprocess.run(
        [sys.executable, "-m", "lmikit", "design", tmp_path / "p.npz", "--backend", "clarabel"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)),
    )
    assert done.returncode == 2
    assert float(done.stderr.split("of memory, and ")[1].split()[0]) < 4.3


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "sys/fs/cgroup/job/step/memory.max": "max",
            "sys/fs/cgroup/job/memory.max": "900",
            "sys/fs/cgroup/job/memory.current": "500",
            "sys/fs/cgroup/job/memory.stat": "anon 400\ninactive_file 100",
        },
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory,hugetlb:/box/job/step",
            "proc/self/mountinfo": "30 20 0:26 /box /cgroups/memory rw shared:4 - cgroup cgroup rw,memory,hugetlb",
            "cgroups/memory/job/step/memory.limit_in_bytes": "9223372036854771712",
            "cgroups/memory/job/memory.limit_in_bytes": "800",
            "cgroups/memory/job/memory.usage_in_bytes": "300",
        },
    ],
    ids=["v2", "v1"],
)
def test_nested_cgroups(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "ROOT", tmp_path)
    assert memory.available_memory() == 500


def test_no_factorization_starts_that_would_end_far_past_the_time_limit(monkeypatch):
    monkeypatch.setattr("lmikit_backends.cvxopt.newton.factorization_seconds", lambda _count: 1e9)
    monkeypatch.setattr(newton.Newton, "_cholesky", None)
    design = lk.synthesize(lk.Plant(**dense_plant(10)), backend="cvxopt", time_limit=1000)
    assert "time limit cut" in design.message


@pytest.mark.parametrize("iterations", [1, 4, 8, 12, 16])
def test_a_design_that_is_cut_short_says_so(iterations, monkeypatch):
    plant, lines = lk.Plant(**dense_plant(10)), []
    whole = lk.synthesize(plant, backend="cvxopt", time_limit=1000)
    monkeypatch.setattr("lmikit.support.clock.time.monotonic", lambda: len(lines))
    design = lk.synthesize(plant, backend="cvxopt", time_limit=iterations, progress=lines.append)
    assert len(lines) <= iterations
    assert "time" not in whole.message
    assert ("time limit cut" in design.message) == (design.bound != whole.bound)
