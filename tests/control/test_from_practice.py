"""Plants as users have written them. The reference levels were reached by SLICOT's Riccati controllers."""

import json
import warnings

import control
import networkx as nx
import numpy as np
import pytest

import lmikit as lk
from lmikit.cli.reports import design_fields
from lmikit.support.documents import to_json

s = control.tf("s")
LAGS = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)
W_S = (s / 1.5 + 10) / (s + 1e-3)


def mixed_sensitivity(plant, *weights, **options):
    with warnings.catch_warnings(action="ignore"):
        weighted = lk.Plant.from_statespace(control.augw(plant, *weights), controls=1, measurements=1)
    return lk.synthesize(weighted, feedback="output", order="full", **options)


def weighted_mass(pole):
    """1/s², with the weight (1 + s/5)/(1 + s/pole) on u. It is controllable and observable."""
    top = pole / 5
    return lk.Plant(
        [[0, 1, 0], [0, 0, 0], [0, 0, -pole]],
        [0, 1, 1],
        Bw=[[0, 0], [1, 0], [0, 0]],
        C=[[1, 0, 0], [0, 0, top * (5 - pole)]],
        D=[0, top],
        Cy=[[1, 0, 0]],
        Dyw=[[0, 0.01]],
        dt=0,
    )


class TestFastWeight:
    def test_output_feedback_is_not_called_unstabilizable(self):
        design = lk.synthesize(weighted_mass(1e4), feedback="output", order="full")
        assert design.status == "certified", design.message
        assert design.bound == pytest.approx(1.1901, rel=3e-3)

    def test_state_feedback_is_not_called_unstabilizable(self):
        plant = weighted_mass(1e6)
        assert np.linalg.eigvals(plant.A + plant.B @ [[-1, -1, 0]]).real.max() < -0.4
        design = lk.synthesize(plant)
        assert design.status == "certified", design.message


class TestFullOrder:
    def test_level_above_the_optimum_is_met(self):
        """A motor from a public report, whose optimum is 4.4632."""
        motor, weight = 11.2 / ((s + 0.12) * (s + 1e-5)), (s / 1.5 + 20) / (s + 2e-7)
        design = mixed_sensitivity(motor, weight, control.tf(1, 1), gamma=4.49)
        assert design.status == "certified", design.message

    def test_weights_on_s_and_t_alone(self):
        """A regularized Riccati controller reaches 0.9256."""
        design = mixed_sensitivity(LAGS, W_S, None, (s + 10) / (0.01 * s + 20), time_limit=90)
        assert design.status == "certified", design.message
        assert design.bound < 0.9256 * 1.002

    def test_a_loose_level_gives_a_slow_controller(self):
        """The optimum is 1.366, and at 1.5 the central controller's fastest pole is 49."""
        assert mixed_sensitivity(LAGS, W_S, control.tf(1, 1), gamma=1.5).fastest_pole < 5e3


def test_optimum_of_zero_on_a_sampled_aircraft():
    """From a public report."""
    A = np.array(
        [
            [0.9641, 0.0025, -0.0004, -0.0452],
            [0.0044, 0.9036, -0.0188, -0.3841],
            [0.0096, 0.465, 0.9435, 0.235],
            [0.0005, 0.0024, 0.0969, 1.012],
        ]
    )
    B = np.array([[0.044, 0.0164], [0.4898, -0.7249], [-0.5227, 0.4172], [-0.0266, 0.0214]])
    Q, Z, gamma = lk.symmetric("Q", 4), lk.full("Z", 2, 4), lk.scalar("gamma")
    z = np.ones((1, 4)) @ Q + np.ones((1, 2)) @ Z
    M = lk.bmat(
        [[Q, A @ Q + B @ Z, B, 0], ["*", Q, 0, z.T], ["*", "*", gamma * lk.I, 0], ["*", "*", "*", gamma * lk.I]]
    )
    solution = lk.Problem([lk.strict(M >> 0)], minimize=gamma).solve()
    assert solution.status == "optimal", solution.message
    assert solution.objective < 1e-4


# A motor: angle and speed. The disturbance shifts the angle, z is the speed, and y is the angle.
MOTOR = {"A": [[0, 1], [0, -1]], "B": [0, 1], "Bw": [1, 0], "C": [[0, 1]], "Cy": [[1, 0]], "dt": 0}


def test_a_controllable_motor_is_not_called_unstabilizable():
    plant = lk.Plant(**MOTOR)
    assert lk.certify(plant, None, [[-1]], feedback="output")
    design = lk.synthesize(plant, objective="stabilize", feedback="output", refine=True)
    assert design.status == "certified", design.message


def test_a_tiny_gain_is_not_called_extreme():
    design = lk.synthesize(lk.Plant(**MOTOR))
    assert design.gain_norm < 10
    assert "is extreme" not in design.message


def test_a_level_that_the_method_has_certified_is_not_infeasible():
    """The LMI leaves the noise out, and its bound of 4.5 is above the true norm of its gain."""
    plant = lk.Plant(
        [[-0.1, 0.1, 0], [-0.3, 0.8, -0.2], [0.3, -0.2, -0.1]],
        [2, -1, 1],
        Bw=np.eye(3, 4),
        C=np.eye(4, 3),
        D=[0, 0, 0, 1],
        Cy=[[0.5, 1, 2]],
        Dyw=[[0, 0, 0, 0.3]],
        dt=1,
    )
    free = lk.synthesize(plant, feedback="output")
    asked = lk.synthesize(plant, feedback="output", gamma=1.1 * free.bound)
    assert asked.status == "certified", (free.bound, asked.message)


def test_three_area_load_frequency_control_takes_few_solver_iterations():
    D, M, R, Tt, Tg, beta = np.array(
        [
            [0.015, 0.016, 0.015],
            [0.1667, 0.2017, 0.1247],
            [3, 2.73, 2.82],
            [0.4, 0.44, 0.3],
            [0.08, 0.06, 0.07],
            [0.3483, 0.3827, 0.3692],
        ]
    )
    T, unit, areas, ties = 2 * np.pi * np.array([[0, 0.2, 0.25], [0.2, 0, 0.12], [0.25, 0.12, 0]]), np.eye(5), {}, {}
    for i in range(3):  # frequency, turbine, governor, tie flow, integral of the area control error
        A = [
            [-D[i] / M[i], 1 / M[i], 0, -1 / M[i], 0],
            [0, -1 / Tt[i], 1 / Tt[i], 0, 0],
            [-1 / R[i] / Tg[i], 0, -1 / Tg[i], 0, 0],
            [T[i].sum(), 0, 0, 0, 0],
            [beta[i], 0, 0, 1, 0],
        ]
        Cy = [A[4], unit[4]]
        areas[i] = lk.Plant(
            A, unit[2] / Tg[i], -unit[0] / M[i], np.vstack([*Cy, 0 * unit[0]]), [0, 0, 1], Cy=np.array(Cy), dt=0
        )
        ties |= {(i, j): -T[i, j] * np.outer(unit[3], unit[0]) for j in range(3) if j != i}
    p, keep = lk.Plant.from_subsystems(areas, ties), np.delete(np.eye(15), 13, 0)
    back = keep.T.copy()
    back[13, [3, 8]] = -1  # the tie flows add to zero
    plant = lk.Plant(keep @ p.A @ back, keep @ p.B, keep @ p.Bw, p.C @ back, p.D, Cy=p.Cy @ back, dt=0)
    network = lk.Network(nx.empty_graph(3), [5, 5, 4], 1, measurement_sizes=2)
    iterations = []
    assert lk.synthesize(plant, network, feedback="output", progress=iterations.append)
    assert len(iterations) < 500


def test_the_gain_norm_of_a_pi_controller_is_not_a_sentinel():
    plant = lk.Plant([[-1]], [[1]], Bw=[[1]], C=[[1]], Cy=[[1]], dt=0)
    design = lk.certify(plant, None, control.ss(0, 1, -1, -1, 0), feedback="output")
    assert design.gain_norm == 1
    assert json.loads(to_json(design_fields(design)))["gain_norm"] == 1


def test_a_robust_static_output_design_is_not_far_worse_than_no_controller():
    """The plants are stable. The LMI leaves the noise out, which its gain of 6e4 would amplify."""
    rest = {
        "Bw": np.pad([[1.48, 0.24], [0.32, -0.4], [0.4, -0.11]], ((0, 0), (0, 3))),
        "C": [[2.49, -2.12, 1.56], [0, 0, 0]],
        "Cy": [[0.39, 0, 0], [0, -0.94, -1.32], [0, 0.2, 0.38]],
        "Dyw": 0.3 * np.eye(3, 5, 2),
        "dt": 0,
    }
    plants = [
        lk.Plant([[-1.35, 0, 0.11], [0, -0.44, 0.09], [-0.01, -0.49, -1.48]], [0, -1.45, -1.9], **rest),
        lk.Plant([[-1.73, 0, 0.1], [0, -0.42, 0.12], [-0.01, -0.53, -1.58]], [0, -1.36, -2.14], **rest),
        lk.Plant([[-1.18, 0, 0.09], [0, -0.52, 0.09], [-0.01, -0.37, -1.32]], [0, -1.22, -2.02], **rest),
    ]
    network = lk.Network(nx.path_graph(2), [1, 2], [0, 1], measurement_sizes=[1, 2])
    idle = lk.certify(plants, network, np.zeros((1, 3)), feedback="output", decay_rate=0.05)
    design = lk.synthesize(plants, network, feedback="output", decay_rate=0.05)
    assert design.norm <= 1.5 * idle.norm, (design.norm, design.bound, design.gain_norm, idle.norm)


def test_the_message_names_a_gap_that_is_not_small():
    plant = lk.Plant.from_weights([[1.1, 0.3], [0.2, 0.9]], np.eye(2), 1, 2, dt=1)
    design = lk.synthesize(plant, within=0.05)
    assert 1e-3 < design.gap <= 0.05
    assert f"{100 * design.gap:.3g}%" in design.message


@pytest.mark.parametrize("dt", [np.array(0.1), np.array([[0.1]])], ids=["from np.load", "from loadmat"])
def test_a_number_may_come_as_an_array(dt):
    assert lk.Plant([[1.0]], [[1.0]], dt=dt).dt == 0.1


@pytest.mark.slow
def test_a_dense_design_of_over_400_states_gives_a_result():
    A = 0.2 * (np.eye(402, k=1) + np.eye(402, k=-1)) - 0.1 * np.eye(402)
    assert lk.synthesize(
        lk.Plant.from_weights(A, np.eye(402), 1, 1, dt=0), nx.empty_graph(402), objective="h2", method="diag"
    )
