"""Seeded mixes of all options of a design, each with a controller and a judge that uses python-control alone."""

from dataclasses import dataclass

import control
import networkx as nx
import numpy as np

import lmikit as lk

GOALS = ("hinf", "h2", "required hinf", "required h2", "decay", "disk", "damping", "margins", "limits", "gain")
NAMES = ("A", "B", "Bw", "C", "D", "Dw", "Cy", "Dyw")
SIZE = 3


@dataclass
class Mix:
    vertices: list
    controller: control.StateSpace
    network: lk.Network
    options: dict
    goal: str

    @property
    def dt(self):
        return self.controller.dt

    def loops(self, *, at_inputs=False):
        """The closed loops at the vertices, and at points between. A kept mode is projected out."""
        shares = [1.0] if len(self.vertices) == 1 else np.linspace(0, 1, 9)
        for share in shares:
            A, B, Bw, C, D, Dw, Cy, Dyw = (
                share * self.vertices[0][name] + (1 - share) * self.vertices[-1][name] for name in NAMES
            )
            if "marginal_modes" in self.options:
                basis = np.linalg.qr(np.ones((SIZE, 1)), mode="complete")[0][:, 1:]
                A, B, Bw, C, Cy = basis.T @ A @ basis, basis.T @ B, basis.T @ Bw, C @ basis, Cy @ basis
            if at_inputs:
                Bw, C, D, Dw, Dyw = B, np.zeros((SIZE, len(A))), np.eye(SIZE), np.eye(SIZE) / 2, np.zeros((SIZE, SIZE))
            direct = np.block([[Dw, D], [Dyw, np.zeros((SIZE, SIZE))]])
            yield control.ss(A, np.hstack([Bw, B]), np.vstack([C, Cy]), direct, self.dt).lft(self.controller)

    def reached(self):
        """The worst value of the goal, where lower is better; None if some loop is unstable."""
        loops = list(self.loops())
        poles = np.concatenate([loop.poles() for loop in loops]).astype(complex)
        rates = np.log(poles[np.abs(poles) > 1e-12]) / self.dt if self.dt else poles
        if rates.real.max() > -1e-3:
            return None
        channel = (lambda loop: loop[0, :]) if self.goal.startswith("required") else (lambda loop: loop)
        if self.goal.endswith("hinf"):
            return max(control.linfnorm(channel(loop), 1e-10)[0] for loop in loops)
        if self.goal.endswith("h2"):
            return max(control.norm(channel(loop), 2) for loop in loops)
        if self.goal == "margins":
            return max(
                control.linfnorm(loop[k, k], 1e-10)[0] for loop in self.loops(at_inputs=True) for k in range(SIZE)
            )
        if self.goal == "limits":
            return max(np.abs(self._inputs(loop)).max() for loop in self.loops(at_inputs=True))
        if self.goal == "gain":
            own = self.controller
            return control.linfnorm(own, 1e-10)[0] if own.nstates else np.linalg.norm(own.D, 2)
        slowest, damping = 1 / -rates.real.max(), 1 / (-rates.real / np.abs(rates)).min()
        return {"decay": slowest, "damping": damping, "disk": np.abs(poles - self._centre).max()}[self.goal]

    @property
    def _centre(self):
        return 0.1 if self.dt else -2.0

    def _inputs(self, loop):
        start = np.eye(SIZE)[0]
        if "marginal_modes" in self.options:
            start = np.linalg.qr(np.ones((SIZE, 1)), mode="complete")[0][:, 1:].T @ start
        times = np.arange(300) * (self.dt or 0.02)
        return control.initial_response(loop, times, np.pad(start, (0, loop.nstates - len(start)))).outputs

    def certify(self, level):
        """Ask lmikit to certify the controller with the goal at this level."""
        asked = {
            "hinf": lambda: {"objective": "hinf", "gamma": level},
            "h2": lambda: {"objective": lk.H2(below=level)},
            "required hinf": lambda: {"objective": "h2", "require": [lk.Hinf(z=[0], below=level)]},
            "required h2": lambda: {"objective": "stabilize", "require": [lk.H2(z=[0], below=level)]},
            "decay": lambda: {"objective": "h2", "decay_rate": 1 / level},
            "disk": lambda: {"objective": "stabilize", "pole_disk": (self._centre, level)},
            "damping": lambda: {"objective": "stabilize", "require": [lk.Poles(damping=1 / level)]},
            "margins": lambda: {
                "objective": "hinf",
                "require": [lk.Margins(phase=np.degrees(2 * np.arctan(0.5 / level)))],
            },
            "limits": lambda: {"objective": "stabilize", "require": [lk.InputLimits(level, [np.eye(SIZE)[0]])]},
            "gain": lambda: {"objective": "hinf", "gain_limit": level},
        }[self.goal]()
        plants = [lk.Plant(**each, dt=self.dt) for each in self.vertices]
        given = self.controller if self.controller.nstates else self.controller.D
        return lk.certify(plants if len(plants) > 1 else plants[0], self.network, given, **asked, **self.options)


def draw(seed):
    random = np.random.default_rng(seed)
    is_discrete, is_polytope, is_output, is_sparse = random.random(4) < 0.5
    keeps, has_states, is_late = random.random(3) < (0.2, 0.25, 0.4)
    is_late, dt, graph = is_late and is_discrete, 0.1 * is_discrete, nx.path_graph(SIZE)
    mask, unit, zero = nx.to_numpy_array(graph) + np.eye(SIZE), np.eye(SIZE), np.zeros((SIZE, SIZE))
    differences = nx.laplacian_matrix(graph).toarray() if keeps else unit
    step, noise = (0.2 if dt else 1.0), 0.1 * random.normal(size=(SIZE, 2)) * (is_output and is_discrete)
    coupling = (random.normal(size=(SIZE, SIZE)) * mask - unit) @ differences / (1 + 2 * keeps)

    def vertex():
        A = is_discrete * unit + step * (coupling + 0.1 * random.normal(size=(SIZE, SIZE)) * mask @ differences)
        B, Cy = (np.diag(random.uniform(0.5, 1.5, SIZE)) for _ in range(2))
        C, D = np.vstack([differences, zero]), np.vstack([zero, 0.5 * unit])
        found = A, step * B, Bw, C, D, np.zeros((2 * SIZE, 2)), Cy if is_output and not keeps else unit, noise
        return dict(zip(NAMES, found, strict=True))

    Bw = random.normal(size=(SIZE, 2))
    K = -0.6 * differences if keeps else 0.4 * random.normal(size=(SIZE, SIZE)) * mask - unit
    own = np.diag(K.diagonal())
    controller = control.ss([], [], [], K, dt)
    if is_late and not keeps:
        controller = control.ss(zero, unit, K - own, own, dt)
    elif has_states:
        controller = control.ss((0.5 if dt else -2.0) * unit, K / 2, 0.5 * unit, K, dt)
    options = {"feedback": "output" if is_output else "state", "lyapunov": "sparse" if is_sparse else "dense"}
    options |= {"marginal_modes": "keep"} if keeps else {}
    network = lk.Network(graph, 1, 1, delay=int(is_late and not keeps))
    return Mix([vertex() for _ in range(1 + is_polytope)], controller, network, options, GOALS[seed % len(GOALS)])
