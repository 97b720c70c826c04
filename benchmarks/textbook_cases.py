"""The textbook problems for one plant of COMPleib, each with its right answer."""

import zlib
from dataclasses import dataclass

import control
import numpy as np
import references
import scipy.linalg
import textbook_lmis as lmis

MARGINS = (1e-1, 1e-2, 1e-3, 1e-4)
STEP = 0.05  # the sample time, unless the plant has an unstable mode that would grow more than e-fold in it


@dataclass(frozen=True)
class Case:
    kind: str
    lmi: object
    data: tuple
    answer: object  # the optimum, or whether the LMI is feasible


class Units:
    """A unit for each state, input and measurement, and one each for w and z, spread over this many decades."""

    def __init__(self, plant, decades, seed):
        random = np.random.default_rng(seed)
        self.x, self.u, self.y, (self.w, self.z) = (
            10 ** random.uniform(-decades / 2, decades / 2, count) for count in (*plant["B"].shape, len(plant["Cy"]), 2)
        )

    def A(self, A):
        return A * (self.x / self.x[:, None])

    def B(self, B):
        return B * self.u / self.x[:, None]

    def system(self, A, Bw, C, Dw):
        return self.A(A), self.w * Bw / self.x[:, None], self.z * C * self.x, self.w * self.z * Dw

    def design(self, A, B, Bw):
        """A, B, Bw, C and D for z = (x, u)."""
        outputs = self.z * np.diag(np.append(self.x, self.u))
        return self.A(A), self.B(B), self.w * Bw / self.x[:, None], *np.hsplit(outputs, [len(A)])


def _stability(plant, units):
    A = plant["A"]
    poles, unit = np.linalg.eigvals(A), np.eye(len(A))
    for margin in (sign * margin for margin in MARGINS for sign in (1, -1)):
        shifted = units.A(A - (poles.real.max() + margin) * unit)
        yield Case("Lyapunov stability", lmis.lyapunov, (shifted,), references.is_hurwitz(shifted))
    yield Case(
        "Stabilizability",
        lmis.stabilizability,
        (units.A(A), units.B(plant["B"])),
        references.is_stabilizable(A, plant["B"]),
    )
    # Two copies of an unstable plant under the same inputs: their difference cannot be steered.
    if len(A) <= 15:
        twice = np.kron(np.eye(2), units.A(A + (0.1 - min(poles.real.max(), 0)) * unit))
        yield Case("Stabilizability", lmis.stabilizability, (twice, np.vstack([units.B(plant["B"])] * 2)), False)


def _analysis(plant, units):
    """The norm from w to z. An unstable plant is shifted to a decay rate of 0.1 first."""
    A, Bw, C, Dw = (plant[name] for name in ("A", "Bw", "C", "Dw"))
    if (abscissa := np.linalg.eigvals(A).real.max()) > -1e-6:
        A = A - (abscissa + 0.1) * np.eye(len(A))
    norm = units.w * units.z * control.linfnorm(control.ss(A, Bw, C, Dw), 1e-9)[0]
    if norm > 0:
        yield Case("Bounded real, in γ", lmis.bounded_real, units.system(A, Bw, C, Dw), norm)
        yield Case("Bounded real, in γ²", lmis.bounded_real_squared, units.system(A, Bw, C, Dw), norm**2)
        A, Bw = references.sampled(A, Bw, STEP)
        norm = units.w * units.z * control.linfnorm(control.ss(A, Bw, C, Dw, STEP), 1e-9)[0]
        yield Case("Bounded real, discrete", lmis.bounded_real_discrete, units.system(A, Bw, C, Dw), norm)


def _design(plant, units):
    A, B, Bw, Cy = (plant[name] for name in ("A", "B", "Bw", "Cy"))
    (n, m), p, scale = B.shape, len(Cy), units.w * units.z
    if (P := references.stabilizing_solution(A, B @ B.T, np.eye(n))) is None:
        return
    weights = np.diag(units.x**2), np.diag(units.u**2), np.diag(units.x**-2.0)
    yield Case("LQR", lmis.lqr, (units.A(A), units.B(B), *weights), np.trace(P))
    yield Case("H2", lmis.h2, units.design(A, B, Bw), scale**2 * np.trace(Bw.T @ P @ Bw))

    Ad, both = references.sampled(A, np.hstack([B, Bw]), 1 / max(1 / STEP, np.linalg.eigvals(A).real.max()))
    Bd, Bwd = np.hsplit(both, [m])
    cost = np.trace(Bwd.T @ scipy.linalg.solve_discrete_are(Ad, Bd, np.eye(n), np.eye(m)) @ Bwd)
    yield Case("H2, discrete", lmis.h2_discrete, units.design(Ad, Bd, Bwd), scale**2 * cost)

    level = references.state_feedback_level(A, B, Bw)
    yield Case("H∞ state feedback", lmis.hinf_state_feedback, units.design(A, B, Bw), scale * level)
    if references.is_stabilizable(A.T, Cy.T):
        measured = Cy * units.x / units.y[:, None], units.w * np.eye(p, n + p, n) / units.y[:, None]
        data, level = (*units.design(A, B, np.eye(n, n + p)), *measured), references.output_feedback_level(A, B, Cy)
        yield Case("H∞ output feedback", lmis.hinf_output_feedback, data, scale * level)


def cases(path, decades, seed=0):
    """The matrices of the two discrete plants are read as continuous ones, like all others."""
    plant = dict(np.load(path))
    if not plant["Bw"].any():
        plant["Bw"], plant["Dw"] = plant["B"], plant["D"]
    units = Units(plant, decades, [zlib.crc32(path.stem.encode()), seed])
    return [case for family in (_stability, _analysis, _design) for case in family(plant, units)]
