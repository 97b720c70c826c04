import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from support import DATA, EASY, PAPER_METHODS, assert_matches, assert_sound, case, reference, run_program

import lmikit as lk

S = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1]])


def eigenvalue_problem(matrix=S, total=2):
    X, t = lk.symmetric("X", 3), lk.scalar('odd "name"\n1 1 1 1 9')
    return lk.Problem(
        [lk.strict(X >> 0), lk.trace(X) == total, t <= 1, t >= -1], maximize=lk.trace(matrix @ X) + t + 10
    )


@pytest.mark.parametrize("program", ["csdp", "sdpa"])
@pytest.mark.parametrize("name", EASY)
def test_every_export_solves_outside_and_reads_back(name, program, tmp_path):
    for method in [*PAPER_METHODS, "invariant"]:
        path, expected = tmp_path / f"{method}.dat-s", reference(name, method.replace("invariant", "clique_ext"))
        lk.formulate(*case(name), method=method).problem.export(path)
        output = run_program(program, path)
        design = lk.read_exported_design(path, output)
        if method == "invariant" and name == "mixed-sizes":  # an agent without inputs makes this set larger
            assert_sound(design)
            assert design.bound <= 1.001 * expected
        else:
            assert_matches(design, expected)
        if program == "sdpa" and design:
            assert float(re.search(r"objValPrimal = (\S+)", output.read_text())[1]) == pytest.approx(
                design.bound, rel=1e-3
            )


@pytest.mark.parametrize("program", ["csdp", "sdpa", "dsdp"])
def test_equalities_sense_constant_and_margin_survive(program, tmp_path):
    path, expected = tmp_path / "p.dat-s", 2 * np.linalg.eigvalsh(S)[-1] + 11
    eigenvalue_problem().export(path)
    solution = lk.read_solution(path, run_program(program, path))
    assert solution.objective == pytest.approx(expected, rel=1e-4)
    assert np.trace(solution["X"]) == pytest.approx(2)
    assert solution.margin > 0
    assert lk.read_sdpa(path).solve().objective == pytest.approx(expected, rel=1e-5)
    assert path.read_text().splitlines()[4] == "3 -3"


@pytest.mark.parametrize(
    "options", [{"form": "dilated"}, {"objective": "h2"}, {"objective": "stabilize"}, {"gamma": 6.0}]
)
def test_other_formulations_read_back(options, tmp_path):
    lk.formulate(*case("star"), method="clique_ext", **options).problem.export(tmp_path / "p.dat-s")
    assert_sound(lk.read_exported_design(tmp_path / "p.dat-s", run_program("csdp", tmp_path / "p.dat-s")))


@pytest.mark.parametrize("program", ["csdp", "sdpa", "dsdp"])
def test_output_of_another_problem_is_refused(program, tmp_path):
    eigenvalue_problem().export(tmp_path / "mine.dat-s")
    for other in (eigenvalue_problem(total=3), eigenvalue_problem(S[::-1, ::-1]), lk.formulate(*case("ring")).problem):
        other.export(tmp_path / "other.dat-s")
        with pytest.raises(lk.FileError, match="another problem"):
            lk.read_solution(tmp_path / "mine.dat-s", run_program(program, tmp_path / "other.dat-s"))


def test_a_changed_file_or_a_newer_map_is_refused(tmp_path):
    path = tmp_path / "p.dat-s"
    map_path = eigenvalue_problem().export(path)
    path.write_text(path.read_text() + "1 1 1 1 2.0\n")
    with pytest.raises(lk.FileError, match="not the file that its map"):
        lk.read_solution(path, "unused")
    map_path.write_text(json.dumps({**json.loads(map_path.read_text()), "version": 99}))
    with pytest.raises(lk.FileError, match="Upgrade lmikit"):
        lk.read_solution(path, "unused")


@pytest.mark.parametrize("name", ["p.dat-s", "p.dat-s.gz"])
def test_exports_are_deterministic_and_atomic(name, tmp_path, monkeypatch):
    def contents():
        return {file.name: file.read_bytes() for file in tmp_path.iterdir()}

    def full_disk(*_):
        yield "1\n"
        raise OSError(28, "No space left on device")

    eigenvalue_problem().export(tmp_path / name)
    first = contents()
    eigenvalue_problem().export(tmp_path / name)
    assert contents() == first
    monkeypatch.setattr("lmikit.sdpa.writer._text", full_disk)
    with pytest.raises(lk.FileError, match="No space"):
        eigenvalue_problem(total=3).export(tmp_path / name)
    assert contents() == first


def test_degenerate_problems_keep_their_status(tmp_path):
    x, y = lk.scalar("x"), lk.scalar("y")
    for problem in (
        lk.Problem([x == 1, x == 2]),
        lk.Problem([x >= 0], minimize=x + y),
        lk.Problem([x == 3], minimize=x),
        lk.Problem([]),
    ):
        problem.export(tmp_path / "p.dat-s")
        assert lk.read_sdpa(tmp_path / "p.dat-s").solve().status == problem.solve().status != "undecided"


def two_scalar_constraints():
    s, t = lk.scalar("s"), lk.scalar("t")
    return lk.Problem([lk.bmat([[s, 2], [2, 1]]) >> 0, s <= t, -t <= s], minimize=t)


@pytest.mark.parametrize("command", ["dsdp5 p.dat-s -save p.out", "csdp p.dat-s p.out", "sdpa -ds p.dat-s -o p.out"])
def test_two_scalar_constraints_are_not_taken_for_a_fixed_unknown(command, tmp_path):
    if not shutil.which(command.split()[0]):
        pytest.skip("needs the solver's program")
    two_scalar_constraints().export(tmp_path / "p.dat-s")
    subprocess.run(command.split(), cwd=tmp_path, capture_output=True, timeout=60)
    assert lk.read_solution(tmp_path / "p.dat-s", tmp_path / "p.out").objective == pytest.approx(4, rel=1e-3)


def test_an_answer_to_version_1_has_them_in_one_block():
    folder = DATA / "version-1" / "pair"
    assert lk.read_solution(folder / "p.dat-s", folder / "p.out").objective == pytest.approx(4, rel=1e-3)
