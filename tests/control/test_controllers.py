"""PI, expressions, late links, starts and marginal modes."""

import json

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import lmikit as lk
from lmikit.cli.main import main

s = control.tf("s")
OUTPUT = {"feedback": "output"}


def tracking(pole=1e-3, G=1 / (s + 1) ** 3):
    """Mixed sensitivity."""
    whole = control.augw(control.ss(G), control.ss((s / 2 + 0.2) / (s + pole)), control.ss([], [], [], 0.1))
    return lk.Plant.from_statespace(whole, controls=1, measurements=1)


def consensus(count=4, dt=0):
    spread = np.eye(count) - 1 / count
    plant = lk.Plant(
        0 * spread,
        np.eye(count),
        np.eye(count),
        np.vstack([spread, 0 * spread]),
        np.eye(2 * count, count, -count),
        dt=0,
    )
    return plant.discretize(dt) if dt else plant


def test_pid_improves_on_its_start_and_has_the_numbers_that_it_names():
    plant = tracking()
    pi = lk.synthesize(plant, controller="pi", **OUTPUT)
    pid = lk.synthesize(plant, controller="pid", start=pi, time_limit=3, **OUTPUT)
    assert pid.lower_bound < pid.norm < 0.95 * pi.norm
    Kp, Ki, Kd, Tf = (pid.values[name].item() for name in ("Kp", "Ki", "Kd", "Tf"))
    law = Kp + Ki / s + Kd * s / (Tf * s + 1)
    assert pid.controller(0.7j) == pytest.approx(law(0.7j))
    for options in ({}, {"controller": "pid"}):
        assert lk.certify(plant, None, law, **OUTPUT, **options).norm == pytest.approx(pid.norm)
    with pytest.raises(lk.InputError, match="structure"):
        lk.certify(plant, None, law, controller="pi", **OUTPUT)


def test_pi_has_no_integrator_too_many():
    two_inputs = lk.Plant(-np.eye(2), np.eye(2), [1, 1], [[1, 1], [0, 0], [0, 0]], np.eye(3, 2, -1), Cy=[[1, 2]], dt=0)
    design = lk.synthesize(two_inputs, controller="pi", objective="stabilize", **OUTPUT)
    assert (design.controller.nstates, design.values["Ki"].shape) == (1, (2, 1))
    assert design.poles.real.max() < -0.1


def test_a_zero_at_the_origin_defeats_every_pi_controller():
    plant = lk.Plant([[0, 1], [-1, -1]], [0, 1], Cy=[[0, 1]], dt=0)
    design = lk.synthesize(plant, controller="pi", **OUTPUT)
    assert (design.status, design.diagnosis.modes) == ("infeasible", (0,))


def test_a_shared_gain_is_exactly_shared_and_is_stored_with_its_names(tmp_path):
    plant = lk.Plant.from_weights(np.kron(np.eye(3), [[0, 1], [0, 0]]), np.kron(np.eye(3), [[0], [1]]), 1, 1, dt=0)
    job = {"plant": plant, "objective": "h2", "controller": lk.kron(np.eye(3), lk.hstack([-1, lk.scalar("d")]))}
    design = lk.sweep({"job": job}, tmp_path, workers=1)["job"]
    assert design.values["d"] == pytest.approx(-np.sqrt(3), rel=1e-2)  # LQR has −1 there too
    assert np.array_equal(design.K, np.kron(np.eye(3), design.K[:1, :2]))
    again = job | {"controller": lk.kron(np.eye(3), lk.hstack([-1, lk.scalar("d")]))}
    stored = lk.sweep({"job": again}, tmp_path, workers=1)["job"]
    assert (stored.seconds, stored.values, len(list(tmp_path.iterdir()))) == (design.seconds, design.values, 1)
    document = json.loads((file := next(tmp_path.iterdir())).read_text())
    document["K"][0][1] *= 1.0001
    file.write_text(json.dumps(document))
    assert "structure" in lk.load_design(file).message


def test_a_start_is_never_made_worse():
    plant = lk.Plant.from_weights([[1.1, 0.3], [0.2, 0.9]], np.eye(2), 1, 1, dt=1)
    best = lk.synthesize(plant, nx.empty_graph(2), objective="h2", refine=True)
    for start in (best, -0.5 * np.eye(2), np.eye(2)):  # the last is not stable
        assert lk.synthesize(plant, nx.empty_graph(2), objective="h2", start=start).norm <= best.norm * (
            1 + 1e-6 * (start is not best)
        )


def test_late_links_are_late():
    plant = lk.Plant.from_weights(np.array([[1, 0.4, 0], [0.4, 1, 0.4], [0, 0.4, 1]]), np.eye(3), 1, 1, dt=1)
    prompt, late = (lk.Network(nx.path_graph(3), delay=delay) for delay in (0, 2))
    designs = [lk.synthesize(plant, each, objective="h2", refine=True) for each in (prompt, late, nx.empty_graph(3))]
    assert designs[0].norm < designs[1].norm < designs[2].norm
    K, own = designs[1].values["K"], np.eye(3)
    assert designs[1].controller(2.0) == pytest.approx(K * own + K * (1 - own) / 4)
    assert lk.certify(plant, late, K, objective="h2").norm == pytest.approx(designs[1].norm)
    sooner = lk.synthesize(plant, lk.Network(nx.path_graph(3), delay=1), objective="h2").controller
    assert "after 1 samples" in lk.certify(plant, late, sooner, objective="h2").message


@pytest.mark.parametrize("options", [{"controller": "pi"}, {"require": [lk.Margins(phase=40)]}, {"delay": 1}], ids=str)
def test_links_are_chosen_for_these_too(options):
    plant = lk.Plant.from_weights(np.array([[0.9, 0.8, 0], [0, 0.9, 0], [0, 0.02, 0.9]]), np.eye(3), 1, 1, dt=1)
    network = lk.Network(nx.complete_graph(3), delay=(options := dict(options)).pop("delay", 0))
    design = lk.sparsify(plant, network, links=1, objective="h2", time_limit=5, **options)
    assert (design.status, len(design.network.edges), design.network.delay) == ("certified", 1, network.delay)
    assert abs(design.controller(2.0)[[0, 1, 2, 2], [2, 2, 0, 1]]).max() == 0


@pytest.mark.parametrize("dt", [0, 0.1])
def test_consensus_keeps_its_average(dt):
    plant, E = consensus(dt=dt), nx.incidence_matrix(nx.complete_graph(4), oriented=True).toarray()
    relative = {"controller": -E @ lk.diagonal("weights", 6) @ E.T, "objective": "h2"}
    refused = lk.synthesize(plant, **relative)
    assert (refused.status, 'marginal_modes="keep"' in refused.message) == ("infeasible", True)
    optimum = 3 * (scipy.linalg.solve_discrete_are(1, dt, 1, 1).item() * dt**2 if dt else 1)
    for options in (relative, {"objective": "h2"}):
        design = lk.synthesize(plant, marginal_modes="keep", **options)
        assert (design.norm**2, design.marginal_modes) == (pytest.approx(optimum, rel=1e-3), (bool(dt),))
        assert design.K.sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert lk.synthesize(plant, marginal_modes="keep", **relative | {"objective": "stabilize"})
    lk.plot.overview(design)


def test_a_conserved_quantity_is_left_to_the_convex_design():
    """Three tanks that only exchange water."""
    E = np.array([[1.0, 0], [-1, 1], [0, -1]])
    plant = lk.Plant(-0.1 * E @ E.T, E, E, np.eye(5, 3), np.eye(5, 2, -3), dt=0)
    assert 'marginal_modes="keep"' in lk.synthesize(plant).message
    design, U = lk.synthesize(plant, objective="h2", marginal_modes="keep"), scipy.linalg.null_space(np.ones((1, 3)))
    X = scipy.linalg.solve_continuous_are(U.T @ plant.A @ U, U.T @ E, np.eye(2), np.eye(2))
    assert (design.refined, design.norm**2) == (False, pytest.approx(np.trace(E.T @ U @ X @ U.T @ E), rel=1e-4))
    leaking = lk.Plant(plant.A, E, np.eye(3), plant.C, plant.D, dt=0)
    assert lk.certify(leaking, None, design.K, marginal_modes="keep").status == "infeasible"
    growing = lk.Plant(plant.A + 1e-7 * np.eye(3), E, E, plant.C, plant.D, dt=0)
    assert lk.certify(growing, None, design.K, marginal_modes="keep").status == "infeasible"


@pytest.mark.parametrize("options", [{"controller": "pi"}, {"order": "full", "within": 0.01}], ids=["pi", "full"])
def test_a_weight_with_a_true_integrator(options):
    near = lk.synthesize(tracking(1e-4), **OUTPUT, **options)
    assert 'marginal_modes="keep"' in lk.synthesize(tracking(0), **OUTPUT, **options).message
    design = lk.synthesize(tracking(0), marginal_modes="keep", **OUTPUT, **options)
    assert (design.norm, design.marginal_modes) == (pytest.approx(near.norm, rel=1e-2), (0,))
    S = 1 / (1 + design.controller(points := 1j * np.geomspace(1e-7, 1e2, 2000)) / (points + 1) ** 3)
    peak = np.hypot(abs((points / 2 + 0.2) / points * S), abs(0.1 * design.controller(points) * S)).max()
    assert design.norm == pytest.approx(peak, rel=1e-3)


def test_an_integrator_in_the_weight_of_a_goal():
    plant = lk.Plant(-1, 1, 1, [[1], [0]], [0, 0.5], Cy=1, dt=0)
    options = {"objective": lk.H2(weight=control.append(control.ss(1 / s), control.ss([], [], [], 1))), **OUTPUT}
    design = lk.synthesize(plant, controller="pi", marginal_modes="keep", **options)
    X = scipy.linalg.solve_continuous_are([[-1, 0], [1, 0]], [[1], [0]], np.diag([0, 1]), 0.25)
    assert design.norm == pytest.approx(np.sqrt(X[0, 0]), rel=1e-3)
    assert lk.certify(plant, None, -1, marginal_modes="keep", **options).status == "infeasible"


def test_the_command_takes_a_job_from_its_options_and_from_the_file(tmp_path, capsys):
    job = {"controller": [["k", "-c / 2"], ["-c / 2", "k"]], "delay": 1, "require": [{"goal": "Margins", "phase": 30}]}
    document = {
        "A": [[1, 0.3], [0.3, 1]],
        "B": np.eye(2).tolist(),
        "Bw": np.eye(2).tolist(),
        "C": np.eye(4, 2).tolist(),
    }
    document |= {"D": np.eye(4, 2, -2).tolist(), "dt": 1, "edges": [[0, 1]], "design": job}
    (file := tmp_path / "plant.json").write_text(json.dumps(document))
    saved, asked = (
        str(tmp_path / "design.json"),
        ["--minimize", "H2(w=[0])", "--require", "Poles(damping=0.3)", "--json"],
    )
    assert main(["design", str(file), "-o", saved, "--plot", str(tmp_path / "design.png"), *asked]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (sorted(printed["values"]), len(printed["goals"])) == (["c", "k"], 3)
    assert printed["goals"][1]["value"]["phase"] >= 30
    assert main(["design", str(file), "--start", saved, *asked]) == 0
    assert json.loads(capsys.readouterr().out)["norm"] <= printed["norm"]
    assert (main(["check", saved]), main(["check", saved, "--require", "Margins(phase=89)"])) == (0, 1)
    for text in (
        "Margins(phase=__import__('os').getcwd())",
        "Margins(45)",
        "Margin(phase=45)",
        "Margins(phaze=3)",
        "(" * 999,
    ):
        assert main(["design", str(file), "--require", text]) == 2
    assert main(["design", str(file), "--controller", '[["k*k", 0], [0, "k"]]']) == 2


@pytest.mark.parametrize(("stiffness", "modes"), [(0, [0, 0]), (4, [2j, -2j])], ids=["vehicles", "oscillators"])
def test_a_formation_keeps_its_common_motion(stiffness, modes):
    """The weight is singular, so its root sees that motion at 1e-8."""
    own, push, laplacian = np.array([[0, 1], [-stiffness, 0]]), np.array([[0], [1]]), 4 * np.eye(4) - 1
    A, B = np.kron(np.eye(4), own), np.kron(np.eye(4), push)
    plant = lk.Plant.from_weights(A, B, np.kron(laplacian / 4, np.eye(2)), 1, Bw=B, dt=0)
    design = lk.synthesize(
        plant, controller=lk.kron(laplacian, lk.full("k", 1, 2)), objective="h2", marginal_modes="keep"
    )
    assert design.marginal_modes == pytest.approx(modes)
    assert design.norm**2 == pytest.approx(
        3 * scipy.linalg.solve_continuous_are(own, push, np.eye(2), 1)[1, 1], rel=1e-3
    )
