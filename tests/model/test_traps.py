"""Traps that a researcher walks into."""

import warnings

import numpy as np
import pytest

import lmikit as lk

P, Q, UNSTABLE = lk.symmetric("P", 2), lk.symmetric("Q", 2), np.array([[1, 2], [0, 1]])


@pytest.mark.parametrize("items", [[P, Q], (each for each in (P, Q)), [lk.vector("x", 2), lk.vector("y", 2)]])
def test_the_sum_of_a_list_of_matrices_is_not_silently_a_number(items):
    with pytest.warns(UserWarning, match="Python's own sum"):
        assert lk.sum(items).shape == (1, 1)


def test_the_sum_of_a_list_of_scalars_is_plain():
    with warnings.catch_warnings(action="error"):
        assert lk.sum([lk.trace(P), lk.trace(Q)]).shape == (1, 1)


@pytest.mark.parametrize("options", [{}, {"minimize": lk.trace(P)}])
def test_a_zero_answer_to_a_homogeneous_lmi_points_to_strict(options):
    assert "lk.strict" in lk.Problem([P >> 0, lk.he(P @ UNSTABLE) << 0], **options).solve().message
    assert "lk.strict" not in lk.Problem([P >> lk.I, lk.he(P @ UNSTABLE) >> 0], **options).solve().message


def test_a_constraint_has_the_shape_of_what_was_written():
    assert (P >> 0).shape == lk.strict(lk.hermitian("H", 2) >> 0).shape == (2, 2)
    assert (lk.full("Z", 2, 3) == 0).named("zero").shape == (2, 3)


NAMES = {
    "Q_tilde": r"\tilde{Q}",
    "Gamma2": r"\Gamma_{2}",
    "lambda_1": r"\lambda_{1}",
    "Pbar": r"\bar{P}",
    "P_1_hat": r"\hat{P}_{1}",
    "lambda_max": r"\lambda_{\mathrm{max}}",
    "P_1_2": "P_{1,2}",
    "Bw": "B_{w}",
    "Q~1": r"\tilde{Q}_{1}",
    "lambda_": r"\lambda",
    "cost": r"\text{cost}",
    "a_$": r"\text{a\_\$}",
    "Pi": r"\Pi",
}


@pytest.mark.parametrize("name", NAMES)
def test_names_are_typeset_as_in_a_paper(name):
    assert NAMES[name] in lk.symmetric(name, 2)._repr_latex_()
