"""Proof files: what they cover, and that no false or damaged one is accepted."""

import ast
import copy
import json
import pickle
import shutil
import subprocess
import sys
from fractions import Fraction
from functools import cache

import control
import mixes
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from support import DATA, ROOT, is_exactly_positive, published, rational

import lmikit as lk
from lmikit import verify
from lmikit.cli.main import main
from lmikit.support.proof_files import with_factors

A2 = np.array([[0.0, 1.0], [-2.0, -0.3]])


def document_of(result, folder, **options):
    path = result.save_proof(folder / "proof.json", **options)
    assert verify.report(path)[0] == 0
    return json.loads(path.read_text())


def kinds(document):
    return [claim["kind"] for claim in document["statement"]["claims"]]


def is_accepted(document):
    try:
        verify.check(document)
    except verify.Refused:
        return False
    return True


def chain(dt=0, spring=1.0, **more):
    A = np.kron(np.eye(3), [[0, 1], [0.2, -0.1]]) + spring * np.kron(np.eye(3, k=1), [[0, 0], [0.4, 0]])
    B = np.kron(np.eye(3), [[0], [1.0]])
    plant = lk.Plant.from_weights(np.eye(6) + dt * A if dt else A, (dt or 1) * B, Q=1, R=1, dt=dt, **more)
    return plant, lk.Network(nx.path_graph(3), 2, 1)


@cache
def design(name):
    (plant, network), sampled = chain(), chain(0.2)[0]
    return {
        "hinf": lambda: lk.synthesize(plant, network, objective="hinf", decay_rate=0.2),
        "h2": lambda: lk.synthesize(sampled, network, objective="h2", pole_disk=(0.3, 0.65)),
        "polytope": lambda: lk.synthesize([sampled, chain(0.2, 1.5)[0]], network, objective="h2"),
        "damping": lambda: lk.synthesize(plant, network, objective="h2", require=[lk.Poles(damping=0.8)]),
        "sampled damping": lambda: lk.synthesize(sampled, network, require=[lk.Poles(damping=0.8)], objective="h2"),
    }[name]()


DESIGNS = ["hinf", "h2", "polytope", "damping", "sampled damping"]


def test_the_checker_stands_alone(tmp_path):
    source = (ROOT / "lmikit" / "verify.py").read_text(encoding="utf-8")
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import | ast.ImportFrom)]
    names = {getattr(node, "module", None) or node.names[0].name for node in imports}
    assert {name.split(".")[0] for name in names} <= sys.stdlib_module_names
    shutil.copy(ROOT / "lmikit" / "verify.py", tmp_path)
    design("hinf").save_proof(tmp_path / "proof.json")
    command = [sys.executable, "-I", "-S", "verify.py", "proof.json"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert f"is below {design('hinf').bound}" in run.stdout


def checker_lines():
    return len((ROOT / "lmikit" / "verify.py").read_text(encoding="utf-8").splitlines())


@pytest.mark.xfail(strict=True, reason="The target is missed: boxes and losses take the checker to 600 lines.")
def test_the_checker_has_about_500_lines():
    assert checker_lines() <= 530


def test_the_checker_grows_no_further():
    assert checker_lines() <= 600


def test_only_one_function_makes_a_proof():
    sources = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "lmikit").rglob("*.py")}
    calls = {
        name: [n for n in ast.walk(ast.parse(text)) if isinstance(n, ast.Call)]
        for name, text in sources.items()
        if "Proof(" in text
    }
    assert [name for name, own in calls.items() for call in own if getattr(call.func, "id", "") == "Proof"] == [
        "certificate.py"
    ]


def test_the_statement_has_the_users_numbers(tmp_path):
    found, statement = design("hinf"), document_of(design("hinf"), tmp_path)["statement"]
    assert statement["plants"][0]["A"] == found.plant.A.tolist()
    assert statement["controller"] == {"D": found.K.tolist()}
    assert statement["claims"][1:] == [
        {"kind": "hinf", "bound": found.bound},
        {"kind": "stability"},
        {"kind": "decay", "rate": 0.2},
    ]
    assert statement["not_covered"] == []


def is_true(statement):
    """Judge a statement about a static gain on the states by python-control, at the vertices."""
    K = np.array(statement["controller"]["D"])
    for plant in statement["plants"]:
        A, B, Bw, C, D, Dw = (np.array(plant[name]) for name in ("A", "B", "Bw", "C", "D", "Dw"))
        loop = control.ss(A + B @ K, Bw, C + D @ K, Dw, plant["dt"])
        rates = np.log(loop.poles() + 0j) if plant["dt"] else loop.poles()
        judges = {
            "pattern": lambda claim: not K[np.array(claim["reads"]) == 0].any(),
            "stability": lambda _: True,
            "hinf": lambda claim, loop=loop: control.linfnorm(loop, 1e-10)[0] < claim["bound"],
            "h2": lambda claim, loop=loop: control.norm(loop, 2) < claim["bound"],
            "decay": lambda claim, rates=rates: rates.real.max() < -claim["rate"],
            "disk": lambda claim, loop=loop: np.abs(loop.poles() - claim["centre"]).max() < claim["radius"],
            "damping": lambda claim, rates=rates: (-rates.real / np.abs(rates)).min() >= claim["ratio"],
        }
        if rates.real.max() >= 0 or not all(judges[claim["kind"]](claim) for claim in statement["claims"]):
            return False
    return True


def places(node):
    """Each number in a document, as its container and its key."""
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        if type(child) in (int, float):
            yield node, key
        yield from places(child)


def change_a_number(node, random):
    found = list(places(node))
    holder, key = found[random.integers(len(found))]
    factor = 1 + random.choice([-1, 1]) * 10 ** random.uniform(-5, 0.5)
    holder[key] = float(holder[key] * factor if holder[key] else factor - 1)


def tampered(document, random):
    document = copy.deepcopy(document)
    statement, choice = document["statement"], random.integers(6)
    if choice == 0:
        statement["claims"][1]["bound"] *= 1 - 10 ** random.uniform(-4, 0)
    elif choice == 1:
        statement["plants"][-1]["A"] = (
            np.array(statement["plants"][0]["A"]) + 0.1 * random.normal(size=(6, 6))
        ).tolist()
    elif choice == 2:
        statement["controller"]["D"][random.integers(3)] = [0.0] * 6
    elif choice == 3:
        statement["controller"]["D"][0][5] = 10 ** random.uniform(-300, 0)
    elif choice == 4:
        change_a_number(
            [statement["controller"], *({k: v for k, v in p.items() if k != "dt"} for p in statement["plants"])], random
        )
    else:
        last = statement["claims"][-1]
        last |= {
            name: last[name] * factor for name, factor in (("rate", 9), ("radius", 0.8), ("ratio", 1.2)) if name in last
        }
    if random.random() < 0.5:
        change_a_number(document["evidence"], random)
    return document


@pytest.mark.parametrize("name", DESIGNS)
def test_no_false_statement_is_accepted(name, tmp_path):
    document, random = document_of(design(name), tmp_path), np.random.default_rng(0)
    assert document["statement"]["not_covered"] == []
    assert is_true(document["statement"])
    false = [each for each in (tampered(document, random) for _ in range(60)) if not is_true(each["statement"])]
    assert len(false) > 25
    assert not any(map(is_accepted, false))


@pytest.mark.parametrize("name", ["hinf", "polytope"])
def test_no_evidence_rescues_a_false_statement(name, tmp_path):
    """The factors are made afresh for each forgery, so only the inequalities stand in its way."""
    document = document_of(design(name), tmp_path)
    statement, evidence = document["statement"], document["evidence"][1]
    claim, part = {**statement["claims"][1], "bound": 0.99 * design(name).norm}, evidence["parts"][0]
    negated = [(-np.array(P)).tolist() for P in part["P"]]
    forgeries = [{"scale": part["scale"] * 10**k} for k in np.linspace(-3, 3, 13)] + [
        {"scale": -part["scale"], "P": negated}, {"scale": 0}, {"basis": np.zeros((6, 6)).tolist()}, {"P": []},
        {"columns": [0, 0]}, {"columns": [-1]}, {"columns": [0], "W": [[[-9.0]]]},
        {"transposed": not part["transposed"]},
    ]  # fmt: skip
    assert with_factors(statement, statement["claims"][1], evidence)
    assert not any(with_factors(statement, claim, {"parts": [part | each]}) for each in forgeries)
    assert not with_factors(statement, claim | {"bound": -2 * claim["bound"]}, evidence)
    assert not is_accepted(
        {**document, "statement": statement | {"claims": [{"kind": "stability"}]}, "evidence": [None]}
    )


def test_a_polytope_needs_its_pairs_of_vertices():
    """Each vertex is stable under one P, but B·K·Cy vanishes halfway, where the plant is unstable."""
    plants = [{"A": [[0.5]], "B": [[sign]], "Cy": [[sign]], "dt": 0} for sign in (1, -1)]
    statement = {
        "plants": plants,
        "feedback": "output",
        "controller": {"D": [[-1]]},
        "claims": [{"kind": "stability"}],
        "not_covered": [],
    }
    evidence = [{"parts": [{"P": [[[1]]]}], "factors": [[[1]]] * 5}]
    document = {"format": "lmikit-proof", "version": 1, "statement": statement, "evidence": evidence}
    assert not is_accepted(document)
    assert is_accepted(document | {"statement": statement | {"plants": plants[:1]}})


def test_a_late_link_must_be_late(tmp_path):
    mix = next(
        each
        for each in map(mixes.draw, range(0, 900, 10))
        if each.network.delay and len(each.vertices) == 1 and each.reached()
    )
    document = document_of(mix.certify(2 * mix.reached()), tmp_path)
    document["statement"]["claims"][0]["delay"] = 2
    with pytest.raises(verify.Refused, match=r"Claim 1 \(pattern\).*too early"):
        verify.check(document)


def test_dyu_and_a_weight_are_closed_exactly(tmp_path):
    plant = lk.Plant(A2, [[0], [1]], np.eye(2), np.eye(2), [[0], [1]], dt=0, Cy=np.eye(2), Dyu=[[0.3], [0.1]])
    goal, controller = lk.Hinf(z=[0], weight=control.tf([1, 2], [1, 0.1])), control.ss(-1, [[1, 0]], -0.2, [[-0.1, -1]])
    found = lk.certify(plant, None, controller, feedback="output", objective=goal)
    document = document_of(found, tmp_path)
    assert kinds(document) == ["hinf", "stability"]
    document["statement"]["plants"][0]["Dyu"] = [[0.3], [0.6]]
    assert not is_accepted(document)


def test_what_is_not_covered_is_named(tmp_path):
    plant, network = chain()
    goals = [lk.Margins(gain=1.2), lk.InputLimits(1e4, [np.ones(6)])]
    found = lk.certify(plant, network, design("hinf").K, require=goals, gain_limit=1e4)
    text = " ".join(document_of(found, tmp_path)["statement"]["not_covered"]).lower()
    assert all(name in text for name in ("margins", "limits on the inputs", "gain_limit"))


def test_a_stored_design_and_a_sampled_one_are_proven(tmp_path):
    lk.save_design(design("polytope"), tmp_path / "design.json")
    assert "h2" in kinds(document_of(lk.load_design(tmp_path / "design.json"), tmp_path))
    assert document_of(design("damping").discretize(0.01), tmp_path)["statement"]["plants"][0]["dt"] == 0.01


def test_a_sparse_design_is_proven_or_too_large(tmp_path, all_are_large):
    plant, network = chain()
    assert "hinf" in kinds(document_of(lk.synthesize(plant, network, lyapunov="sparse"), tmp_path))
    unit = sp.eye_array(1200, format="csr")
    huge = lk.certify(lk.Plant(-unit, unit, dt=0), None, -unit, objective="stabilize", lyapunov="sparse")
    with pytest.raises(lk.TooLargeError, match="1200 rows"):
        huge.save_proof(tmp_path / "huge.json")


@pytest.mark.parametrize("name", ["AC1", "HE1", "REA2", "NN6", "DIS2", "ROC6"])
@pytest.mark.parametrize("objective", ["hinf", "h2"])
def test_full_order_designs_of_compleib(name, objective, tmp_path):
    plant = lk.load(published("compleib", f"{name}.npz"))[0]
    found = lk.synthesize(plant, feedback="output", order="full", objective=objective)
    assert objective in kinds(document_of(found, tmp_path)) if found else found.diagnosis.cause == "infinite_norm"


def lyapunov(A):
    P = lk.symmetric("P", len(A))
    return P, [P >> lk.I, lk.he(P @ A) << -lk.I]


@pytest.mark.parametrize("digits", [None, 3, 5])
def test_a_rounded_point_is_feasible(digits, tmp_path):
    P, constraints = lyapunov(A2)
    solution = pickle.loads(pickle.dumps(lk.Problem(constraints, minimize=lk.trace(P)).solve()))
    statement = document_of(solution, tmp_path, digits=digits)["statement"]
    a, b, c = point = list(map(Fraction, statement["point"]))
    assert digits is None or point == [Fraction(f"{float(each):.{digits}g}") for each in point]
    PA = np.array([[a, b], [b, c]]) @ rational(A2)
    assert is_exactly_positive(-PA - PA.T - rational(np.eye(2)))
    assert a + c <= statement["claims"][1]["bound"] <= solution.objective * (1 + 10 ** (1.5 - (digits or 7)))


def test_equalities_and_complex_variables_hold_exactly(tmp_path):
    X, H = lk.hermitian("X", 2), np.array([[1, 0.3 + 1j], [0.3 - 1j, 2]])
    solution = lk.Problem([X >> 0, lk.trace(X) == 0.7], maximize=lk.trace(H @ X)).solve()
    document = document_of(solution, tmp_path)
    assert len(document["statement"]["constraints"]) == 2
    assert document["statement"]["claims"][1] == {
        "kind": "at_least",
        "bound": pytest.approx(0.7 * np.linalg.eigvalsh(H)[1]),
    }


@pytest.mark.parametrize("seed", range(12))
def test_infeasibility_within_a_radius(seed, tmp_path):
    random = np.random.default_rng(seed)
    A = random.normal(size=(4, 4))
    A -= (np.linalg.eigvals(A).real.max() - 0.1) * np.eye(4)
    P, constraints = lyapunov(A)
    solution = lk.Problem(lk.strict([P >> 0, lk.he(P @ A) << 0]) if seed % 2 else constraints).solve()
    document = document_of(solution, tmp_path)
    assert document["statement"]["claims"][0]["radius"] >= 1e8
    stable = lk.Problem(lyapunov(A - 0.2 * np.eye(4))[1]).solve()
    document["statement"]["constraints"] = document_of(stable, tmp_path)["statement"]["constraints"]
    assert not is_accepted(document)


@pytest.mark.parametrize("seed", range(5))
def test_a_changed_point_is_judged_as_it_is(seed, tmp_path):
    P, constraints = lyapunov(A2)
    document, random = (
        document_of(lk.Problem(constraints, minimize=lk.trace(P)).solve(), tmp_path),
        np.random.default_rng(seed),
    )
    document["statement"]["point"][random.integers(3)] *= 1 + 1e-3 * random.choice([-1, 1])
    assert not is_accepted(document)


def test_what_has_no_proof_says_so(tmp_path):
    t = lk.scalar("t")
    with pytest.raises(lk.NoResultError, match="unbounded"):
        lk.Problem([t <= 1], minimize=t).solve().save_proof(tmp_path / "proof.json")
    with pytest.raises(lk.NoResultError, match="2 digits"):
        lk.Problem([t >= 1.01, t <= 1.02]).solve().save_proof(tmp_path / "proof.json", digits=2)
    with pytest.raises(lk.NoResultError, match="infeasible"):
        lk.synthesize(lk.Plant([[1]], [[0]], dt=0)).save_proof(tmp_path / "proof.json")
    assert not list(tmp_path.iterdir())


DAMAGE = {
    "cut": lambda text: text[: len(text) // 2],
    "empty": lambda _: "",
    "a list": lambda _: "[]",
    "deep": lambda _: "[" * 10**5,
    "newer": lambda text: text.replace('"version": 1', '"version": 2'),
    "twice": lambda text: text.replace('"bound": ', '"bound": 0.001, "bound": '),
    "not a number": lambda text: text.replace('"rate": 0.2', '"rate": NaN'),
    "a huge exponent": lambda text: text.replace('"rate": 0.2', '"rate": "1e999999999"'),
    "a long number": lambda text: text.replace('"rate": 0.2', '"rate": ' + "9" * 10**6),
    "an unknown claim": lambda text: text.replace('"decay"', '"\\u001b[2Jdecay"'),
    "a huge matrix": lambda text: text.replace('"A": [', '"A": [' + "[0]," * 10**5, 1),
    "no claims": lambda text: text[: text.index('"claims"')] + '"claims": [], "not_covered": []}, "evidence": []}',
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_refused_in_one_line(damage, tmp_path, capsys):
    path = design("hinf").save_proof(tmp_path / "proof.json")
    path.write_text(DAMAGE[damage](path.read_text()))
    assert main(["verify", str(path)]) in (1, 2)
    text = "".join(capsys.readouterr()).rstrip("\n")
    assert text
    assert text.isprintable()


def test_the_command_writes_and_checks_a_proof(tmp_path, capsys):
    path = str(tmp_path / "proof.json")
    assert main(["design", str(ROOT / "examples" / "platoon.json"), "--proof", path]) == 0
    capsys.readouterr()
    assert main(["verify", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["proven"]
    assert main(["verify", str(tmp_path / "missing.json")]) == 2


@pytest.mark.parametrize("path", sorted((DATA / "proofs-1").glob("*.json")), ids=lambda path: path.stem)
def test_stored_proofs_are_still_accepted(path):
    assert verify.report(path)[0] == 0
