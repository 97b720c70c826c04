"""Seeded plants as engineers write them: integrators, lags, fast weights, outputs that miss a state, no price on u."""

import control
import numpy as np
import scipy.linalg
import slycot

import lmikit as lk

s = control.tf("s")


def chain(random):
    """The arguments of a plant of integrators and lags in series. u drives the last, and y is the first."""
    n = int(random.integers(2, 6))
    poles = np.where(random.random(n) < 0.5, 0, 10 ** random.uniform(-2, 3, n)) * (np.arange(n) > 0)
    gains, unit = np.where(poles > 0, poles, 10 ** random.uniform(-1, 1, n)), np.eye(n)
    A, B = np.diag(gains[:-1], 1) - np.diag(poles), gains[-1] * unit[:, [-1]]
    return {
        "A": A,
        "B": B,
        "Bw": unit[:, [random.integers(n)]],
        "C": unit[[random.integers(n)]],
        "Cy": unit[:1],
        "dt": 0,
    }


def with_a_dead_mode(random, A, B):
    """One more state, which is unstable, drives the others and is out of reach. All are then rotated."""
    n = len(A) + 1
    A = np.block([[A, random.normal(size=(n - 1, 1))], [np.zeros((1, n - 1)), random.uniform(0.2, 2)]])
    turn = scipy.linalg.qr(random.normal(size=(n, n)))[0]
    return turn @ A @ turn.T, turn @ np.vstack([B, 0])


def coupled_chains(random):
    """Two to four chains in a row, each of which disturbs its neighbours; and their numbers of states."""
    parts = [lk.Plant(each["A"], each["B"], dt=0) for each in (chain(random) for _ in range(random.integers(2, 5)))]
    sizes = [part.states for part in parts]
    couplings = {
        (i, j): 0.1 * random.normal() * np.eye(sizes[i], sizes[j], 1 - sizes[i])
        for i in range(len(parts))
        for j in (i - 1, i + 1)
        if 0 <= j < len(parts) and random.random() < 0.75
    }
    return lk.Plant.from_subsystems(parts, couplings), sizes


def lqr_size(plant):
    """The norm of the LQR gain for Q = I and R = I, or 1 if that is more."""
    gain = (control.dlqr if plant.dt else control.lqr)(plant.A, plant.B, np.eye(plant.states), np.eye(plant.inputs))[0]
    return max(np.linalg.norm(gain, 2), 1)


def mixed_sensitivity(random):
    """A weighted plant with one input and one measurement."""
    band = 10 ** random.uniform(-2, 3)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def lag(low, high):
        return 1 / (s / (band * 10 ** random.uniform(low, high)) + 1)

    plant = 10 ** random.uniform(-1, 2) * pick(
        lag(-2, -1) * lag(0, 1),
        lag(-3, -2) * lag(-1, 0) * lag(1, 2),
        lag(-1, 0) * (1 - s / (4 * band)) * lag(0, 1),
        lag(-2, -1) / ((s / band / 3) ** 2 + 0.04 * s / band + 1),
        lag(0.5, 1.5) / (5 * s / band - 1),
    )
    on_error = (s / 2 + band) / (s + band * 10 ** random.uniform(-5, -2))
    on_input = 10 ** random.uniform(-2, 0) * pick(control.tf(1, 1), (s / (10 * band) + 1) * lag(2, 5))
    return control.augw(plant, on_error, on_input, pick(None, (s + 2 * band) / (0.01 * s + 4 * band)))


def central_loop(P, gamma):
    """The loop with SLICOT's controller for a level, if it is stable and meets that."""
    try:
        matrices = slycot.sb10fd(P.nstates, P.ninputs, P.noutputs, 1, 1, gamma, P.A, P.B, P.C, P.D)[:4]
    except slycot.exceptions.SlycotError:
        return None
    loop = P.lft(control.ss(*matrices))
    return loop if loop.poles().real.max() < 0 and control.linfnorm(loop)[0] <= gamma * (1 + 1e-6) else None


def best_level(P):
    """The lowest that SLICOT meets, and the fastest pole of its loop 2% above that; or None."""
    low, high = 0.4, 1e3
    if central_loop(P, high) is None:
        return None
    while high > 1.0001 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if central_loop(P, middle) is None else (low, middle)
    loop = central_loop(P, 1.02 * high)
    return None if loop is None else (high, np.abs(loop.poles()).max())
