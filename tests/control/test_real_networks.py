"""Plants with intervals, lossy links and observers, judged by python-control and by exact second moments."""

import itertools
import json
import re
import runpy
from pathlib import Path

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import lmikit as lk
from lmikit import verify
from lmikit.cli.main import main

BOX = {"k": (1.0, 3.0), "m": (0.8, 1.25)}


def spring(k, m, **more):
    matrices = [[0, 1], [-k / m, -0.1 / m]], [[0], [1 / m]], [[0], [1 / m]], [[1, 0], [0, 0]], [[0], [0.5]]
    return lk.Plant(*matrices, dt=0, **more)


def intervals(box=BOX):
    return {name: lk.interval(name, *ends) for name, ends in box.items()}


def points(box, count=25):
    inside = np.random.default_rng(0).uniform(*np.transpose(list(box.values())), (count, len(box)))
    return [dict(zip(box, each, strict=True)) for each in (*itertools.product(*box.values()), *inside)]


def norm(loop, kind):
    return control.linfnorm(loop, 1e-9)[0] if kind == "hinf" else control.norm(loop, 2)


def closed(plant, design, is_output=False):
    Cy = plant.Cy if is_output else np.eye(plant.states)
    Dyw = plant.Dyw if is_output else np.zeros(plant.Bw.shape)
    D = np.block([[plant.Dw, plant.D], [Dyw, np.zeros((len(Cy), plant.inputs))]])
    whole = control.ss(plant.A, np.hstack([plant.Bw, plant.B]), np.vstack([plant.C, Cy]), D, plant.dt)
    return whole.lft(design.controller, plant.inputs, len(Cy))


def random_family(seed, dt):
    """Three states, with one interval that enters through a product and a quotient."""
    random = np.random.default_rng(seed)
    (A, A1, A2), (B, B1, Bw) = random.normal(size=(3, 3, 3)) * (0.45 if dt else 1), random.normal(size=(3, 3, 2))

    def model(a, b):
        inputs = B + 0.2 * B1 * a / b
        return lk.Plant(A + 0.2 * a * A1 + 0.2 * A2 / b, inputs, Bw, np.eye(5, 3), np.eye(5, 2, -3), dt=dt)

    return model, {"a": (-1.0, 1.0), "b": (1.0, 2.0)}


@pytest.mark.parametrize("seed", [0, 1, 2, 3, *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 8))])
def test_a_design_holds_at_random_points_of_its_box(seed, tmp_path):
    dt, kind = seed % 2, ("h2", "hinf")[seed // 2 % 2]
    model, box = random_family(seed, dt)
    design = lk.synthesize(model(**intervals(box)), [[1, 1, 0], [1, 1, 1]], objective=kind)
    assert design, design.message
    loops = [closed(model(**point), design) for point in points(box)]
    assert all((abs(loop.poles()) < 1 if dt else loop.poles().real < 0).all() for loop in loops)
    assert max(norm(loop, kind) for loop in loops) <= design.norm * (1 + 1e-4) <= design.bound * (1 + 1e-4)
    assert norm(closed(model(**design.worst_case), design), kind) == pytest.approx(design.norm, rel=1e-5)
    assert design.bound < 1.05 * design.norm
    assert design.K[0, 2] == 0
    assert verify.report(design.save_proof(tmp_path / "proof.json"))[0] == 0


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "stabilize"},
        {"objective": "h2", "decay_rate": 0.8, "gain_limit": 6},
        {"objective": "h2", "method": "invariant"},
        {"gamma": 0.8},
        {"objective": "h2", "feedback": "output", "order": 1, "gain_limit": 20},
    ],
    ids=str,
)
def test_options_hold_on_the_whole_box_and_survive_a_file(options, tmp_path):
    sensor = {"Cy": [[1, 0]]}
    design = lk.synthesize(spring(**intervals(), **sensor), **options)
    assert design, design.message
    for point in points(BOX, 8):
        loop = closed(spring(**point, **sensor), design, "feedback" in options)
        assert loop.poles().real.max() < -options.get("decay_rate", 0)
        assert design.bound is None or norm(loop, design.objective) < design.bound <= options.get("gamma", np.inf)
    assert design.gain_norm < options.get("gain_limit", 100)
    for name in "design.json", "design.mat":
        lk.save_design(design, tmp_path / name)
        again = lk.load_design(tmp_path / name)
        assert again
        assert again.bound == pytest.approx(design.bound)
        assert again.worst_case.keys() == BOX.keys()
    assert verify.report(again.save_proof(tmp_path / "proof.json"))[0] == 0


def test_a_point_inside_the_box_refutes_a_gain_that_suits_its_vertices():
    a = lk.interval("a", -1, 2)
    plant = lk.Plant([[-1, 2 * (a + 1) * (2 - a)], [0, -1]], [[0], [1]], dt=0)
    design = lk.certify(plant, None, [[0.225, 0]])
    assert design.status == "infeasible"
    assert "At a = " in design.message
    assert np.linalg.eigvals(plant.at(design.worst_case).A + 0.225 * np.eye(2, k=-1)).real.max() > 0
    assert lk.certify(plant, None, [[0.215, 0]])


def test_a_level_just_below_the_worst_norm_is_not_certified():
    plant, K = spring(**intervals()), [[-1, -2]]
    worst = lk.certify(plant, None, K).norm
    assert lk.certify(plant, None, K, gamma=worst * (1 - 1e-6)).status == "infeasible"
    assert lk.certify(plant, None, K, gamma=worst * 1.02)


def test_changed_files_for_a_box_are_not_believed(tmp_path):
    design = lk.certify(spring(**intervals()), None, [[-1, -2]], objective="h2")
    proof = json.loads(design.save_proof(tmp_path / "proof.json").read_text())
    proof["statement"]["claims"][0]["bound"] = design.norm * 0.999
    with pytest.raises(verify.Refused):
        verify.check(proof)
    lk.save_design(design, path := tmp_path / "design.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"bound": design.norm * 0.999}))
    assert lk.load_design(path).status == "infeasible"


def test_a_second_constant_term_cannot_hide_a_negative_lyapunov_matrix():
    plants = [{"A": [[a]], "B": [[1]], "dt": 0} for a in (1, 2)]
    statement = {"plants": plants, "feedback": "state", "controller": {"D": [[0]]}, "claims": [{"kind": "stability"}]}
    statement |= {"box": {"intervals": {"a": [1, 2]}, "degrees": [1], "weights": [1, 1]}, "not_covered": []}
    evidence = {"parts": [{"P": [[[1]], [[-2]]], "powers": [[0], [0]], "elevation": 0}], "factors": [[[1]]] * 3}
    with pytest.raises(verify.Refused, match="powers"):
        verify.check({"format": "lmikit-proof", "version": 1, "statement": statement, "evidence": [evidence]})


def test_sampling_is_exact_or_refused():
    gain = lk.interval("g", 1, 2)
    plant = lk.Plant.from_weights([[0.5]], [[gain]], Q=1, R=1, dt=0)
    assert pytest.approx(plant.at({"g": 1.3}).discretize(0.1).B) == plant.discretize(0.1).at({"g": 1.3}).B
    sampled = lk.synthesize(plant, objective="h2").discretize(0.1)
    assert sampled
    assert sampled.worst_case == {"g": 1}
    with pytest.raises(lk.InputError, match="cannot be sampled exactly"):
        lk.certify(spring(**intervals()), None, [[-1, -2]]).discretize(0.1)


@pytest.mark.filterwarnings("ignore:.*LQR weights")
def test_a_file_states_intervals_and_the_command_names_the_worst_case(tmp_path, capsys):
    document = {
        "intervals": BOX | {"c": 0.1},
        "A": [[0, 1], ["-k/m", "-c/m"]],
        "B": [0, "1/m"],
        "dt": 0,
        "Q": 1,
        "R": 1,
    }
    (path := tmp_path / "spring.json").write_text(json.dumps(document))
    assert pytest.approx(spring(2, 1.1).A) == lk.load(path)[0].at({"k": 2, "m": 1.1}).A
    saved, picture = str(tmp_path / "design.json"), str(tmp_path / "design.png")
    assert main(["design", str(path), "--objective", "h2", "-o", saved, "--plot", picture]) == 0
    assert "worst case" in capsys.readouterr().out
    assert main(["check", saved, "--decay-rate", "5", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["worst_case"].keys() == BOX.keys()
    for entry, cause in ("q", "uses q"), ("1/(k - 2)", "k"), ("__import__('os')", "Cannot compute"):
        path.write_text(json.dumps(document | {"B": [0, entry]}))
        with pytest.raises(lk.FileError, match=cause):
            lk.load(path)


def lossy_plant(seed):
    random = np.random.default_rng(seed)
    A, B = 0.45 * random.normal(size=(6, 6)), scipy.linalg.block_diag(*(random.normal(size=(2, m)) for m in (1, 2, 1)))
    sensors = {"Cy": np.eye(6) + np.diag([0.3, 0, 0.3, 0, 0.3], 1), "Dyw": 0.2 * np.eye(6, 12, 6)}
    return lk.Plant(A, B, np.eye(6, 12), np.eye(10, 6), np.eye(10, 4, -6), dt=1, **sensors)


def by_all_outcomes(plant, K, loss, is_output):
    """Give the growth of the second moments and the H2 norm, as means over the 16 ways in which four links fail."""
    Cy, Dyw = (plant.Cy, plant.Dyw) if is_output else (np.eye(6), 0 * plant.Dyw)
    step, push, weight, direct = 0, 0, 0, 0
    for lost in itertools.product((0, 1), repeat=4):
        arrives = np.eye(3)
        arrives[[0, 1, 1, 2], [1, 0, 2, 1]] = 1 - np.array(lost)
        gain, chance = K * arrives.repeat([1, 2, 1], 0).repeat(2, 1), loss ** sum(lost) * (1 - loss) ** (4 - sum(lost))
        A, B, C = plant.A + plant.B @ gain @ Cy, plant.Bw + plant.B @ gain @ Dyw, plant.C + plant.D @ gain @ Cy
        step, push, weight = step + chance * np.kron(A, A), push + chance * B @ B.T, weight + chance * C.T @ C
        direct += chance * np.sum((plant.D @ gain @ Dyw) ** 2)
    square = weight.ravel() @ np.linalg.solve(np.eye(36) - step, push.ravel()) + direct
    return abs(np.linalg.eigvals(step)).max(), abs(square) ** 0.5


def radio(loss):
    return lk.Network(nx.path_graph(3), 2, [1, 2, 1], loss=loss)


@pytest.mark.parametrize("seed", range(6))
def test_a_design_under_loss_has_the_exact_second_moments(seed, tmp_path):
    plant, is_output = lossy_plant(seed), bool(seed % 2)
    design = lk.synthesize(plant, radio(0.3), feedback="output" if is_output else "state")
    assert (design.status, design.objective) == ("certified", "h2"), design.message
    growth, exact = by_all_outcomes(plant, design.K, 0.3, is_output)
    assert growth < 1
    assert design.norm == pytest.approx(exact, rel=1e-8)
    assert exact < design.bound < 1.001 * exact
    for change in 1e-2 * np.random.default_rng(0).normal(size=(5, 4, 6)) * (design.K != 0):
        assert by_all_outcomes(plant, design.K + change, 0.3, is_output)[1] > exact * (1 - 1e-4)
    lk.save_design(design, tmp_path / "design.json")
    again = lk.load_design(tmp_path / "design.json")
    assert again
    assert again.network.loss == 0.3
    assert again.norm == design.norm
    proof = json.loads(again.save_proof(tmp_path / "proof.json").read_text())
    assert "mean square" in " ".join(verify.check(proof))
    proof["statement"]["loss"]["share"] = 0.35 if by_all_outcomes(plant, design.K, 0.35, is_output)[1] > exact else 0.25
    with pytest.raises(verify.Refused):
        verify.check(proof)


def test_the_largest_loss_is_that_of_the_textbook():
    """A deadbeat gain over a link stands the loss 1/a² (Sinopoli and others, 2004)."""
    plant = lk.Plant.from_weights([[2]], [[1]], Q=1, R=1, dt=1)

    def link(loss):
        return lk.Network(nx.path_graph(2), [1, 0], [0, 1], loss=loss)

    assert lk.certify(plant, link(0), [[-2]]).largest_loss == pytest.approx(0.25, abs=1e-6)
    assert lk.certify(plant, link(0.2499), [[-2]])
    refuted = lk.certify(plant, link(0.2501), [[-2]])
    assert refuted.status == "infeasible"
    assert refuted.largest_loss == pytest.approx(0.25, abs=1e-6)
    assert "mean square" in refuted.message
    assert "0.25" in refuted.message
    assert lk.synthesize(plant, link(0.24))
    assert lk.synthesize(plant, link(0.24), objective="stabilize")
    assert lk.synthesize(plant, link(0.26)).status == "undecided"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: radio(1.2), "below 1"),
        (lambda: radio(-0.1), "loss"),
        (lambda: lk.synthesize(lk.Plant(np.eye(6), np.eye(6, 4), dt=0), radio(0.1)), "discrete"),
        (lambda: lk.synthesize(lossy_plant(0), radio(0.1), objective="hinf"), "H∞"),
        (lambda: lk.synthesize(lossy_plant(0), radio(0.1), decay_rate=0.1), "decay"),
        (lambda: lk.synthesize(lossy_plant(0), radio(0.1), controller="pi"), "plain gain"),
        (lambda: lk.synthesize(lossy_plant(0), radio(0.1), method="centralized"), "knows no links"),
        (lambda: lk.synthesize([lossy_plant(0), lossy_plant(1)], radio(0.1)), "one plant"),
        (lambda: lk.certify(lossy_plant(0), radio(0.1), control.rss(1, 4, 6).sample(1)), "plain gain"),
        (lambda: lk.sparsify(lossy_plant(0), radio(0.1)), "loss"),
        (lambda: lk.formulate(lossy_plant(0), radio(0.1)), "loss"),
        (lambda: lk.formulate(spring(**intervals())), "intervals"),
        (lambda: lk.contains(spring(**intervals()), None, [[-1, -1]], method="centralized"), "intervals"),
        (lambda: lk.synthesize(spring(**intervals()), require=[lk.InputLimits(1, [[1, 0]])]), "does not cover"),
        (lambda: lk.synthesize(spring(**intervals()), marginal_modes="keep"), "does not cover"),
        (lambda: lk.synthesize(spring(**intervals(), Cy=[[lk.interval("c", 1, 2), 0]]), feedback="output"), "sensors"),
        (lambda: lk.observer(spring(**intervals(), Cy=[[1, 0]])), "one plant"),
        (lambda: lk.observer(lossy_plant(0), radio(0.1)), "loss"),
        (lambda: lk.observer(spring(1, 1)), "Cy"),
        (lambda: lk.observer(lk.Plant(np.diag([1, -1]), [1, 1], np.eye(2), Cy=[[0, 1]], dt=0)), "undetectable"),
    ],
)
def test_what_the_proof_does_not_cover_is_refused(call, cause):
    with pytest.raises(lk.InputError, match=cause):
        call()


def error_of(plant, L):
    return control.ss(plant.A - L @ plant.Cy, plant.Bw - L @ plant.Dyw, plant.C, 0, plant.dt)


@pytest.mark.parametrize("dt", [0, 1])
def test_on_a_complete_graph_the_observer_is_kalmans_filter(dt):
    p = lossy_plant(dt)
    plant = lk.Plant(p.A, p.B, p.Bw, p.C, Cy=p.Cy, Dyw=p.Dyw, dt=dt)
    kalman = (control.dlqe if dt else control.lqe)(p.A, np.eye(6), p.Cy, np.eye(6), 0.04 * np.eye(6))[0]
    assert pytest.approx(kalman, abs=1e-6) == lk.observer(plant, lk.Network(nx.complete_graph(3), 2, [1, 2, 1])).L


@pytest.mark.parametrize(("seed", "kind", "name"), [(0, "h2", "observer.json"), (1, "hinf", "observer.mat")])
def test_an_observer_keeps_its_pattern_in_files_proofs_and_code(seed, kind, name, tmp_path):
    plant, network = lossy_plant(seed), lk.Network(nx.path_graph(3, nx.DiGraph), 2, [1, 2, 1])
    found = lk.observer(plant, network, objective=kind, refine=True)
    assert found.L[:2, 2:4].all()
    assert not found.L[2:, :2].any()
    assert not found.L[:2, 4:].any()
    assert norm(error_of(plant, found.L), kind) == pytest.approx(found.norm, rel=1e-6)
    assert found.norm < found.bound
    lk.save_observer(found, path := tmp_path / name)
    again = lk.load_observer(path)
    assert again
    assert (again.L == found.L).all()
    assert (again.plant.B == plant.B).all()
    assert main(["check", str(path), "--proof", str(tmp_path / "proof.json")]) == 0
    assert "observer" in " ".join(verify.report(tmp_path / "proof.json")[1])
    assert main(["code", str(path), "--language", "python", "-o", str(tmp_path)]) == 0
    signals = dict(zip("xyu", (np.random.default_rng(0).normal(size=n) for n in (6, 6, 4)), strict=True))
    x, y, u = signals.values()
    for agent, wanted in enumerate(np.split(plant.A @ x + plant.B @ u + found.L @ (y - plant.Cy @ x), 3)):
        file = tmp_path / f"observer_{agent}.py"
        reads = [
            signals[letter][int(k)] for letter, k in re.findall(r"# +reads.* = .*?([xyu])\[(\d+)", file.read_text())
        ]
        runpy.run_path(file)["step"](list(x[2 * agent : 2 * agent + 2]), reads, estimates := [0, 0])
        assert estimates == pytest.approx(wanted)


def test_the_command_designs_an_observer_and_a_gain_under_loss(tmp_path, capsys):
    plant = lossy_plant(0)
    document = {name: getattr(plant, name).tolist() for name in ("A", "B", "Bw", "C", "D", "Cy", "Dyw")}
    document |= {"dt": 1, "state_sizes": [2, 2, 2], "input_sizes": [1, 2, 1], "edges": [[0, 1], [1, 2]]}
    (path := tmp_path / "plant.json").write_text(json.dumps(document))
    assert main(["observer", str(path), "--json", "-o", str(tmp_path / "observer.json")]) == 0
    fields = json.loads(capsys.readouterr().out)
    assert norm(error_of(plant, np.array(fields["L"])), "h2") == pytest.approx(fields["norm"])
    assert main(["design", str(path), "--loss", "0.2", "--json"]) == 0
    fields = json.loads(capsys.readouterr().out)
    assert by_all_outcomes(plant, np.array(fields["K"]), 0.2, False)[1] == pytest.approx(fields["norm"])
    assert fields["largest_loss"] > 0.2


@pytest.mark.parametrize("name", ["box", "lossy", "observer"])
def test_stored_files_open_with_their_bounds(name):
    stored = json.loads((path := Path(__file__).parents[1] / "data" / "version-5" / f"{name}.json").read_text())
    found = (lk.load_observer if name == "observer" else lk.load_design)(path)
    assert (found.status, found.bound) == ("certified", stored.get("dual", stored)["bound"])


def test_the_room_for_a_slow_decay_does_not_depend_on_the_fast_poles():
    """A buck converter, whose resonance is 350 times as fast as the decay that is asked for."""
    L, C, R = lk.interval("L", 80e-6, 120e-6), lk.interval("C", 160e-6, 240e-6), lk.interval("R", 2, 20)
    A = [[0, -1 / L], [1 / C, -1 / (R * C)]]
    plant = lk.Plant.from_weights(A, [24 / L, 0], Q=np.diag([0.01, 1]), R=10, Cy=[[0, 1]], dt=0)
    design = lk.synthesize(plant, objective="h2", feedback="output", controller="pi", decay_rate=20)
    assert closed(plant.at({"L": 1e-4, "C": 2.4e-4, "R": 20}), design, True).poles().real.max() < -20
