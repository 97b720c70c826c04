"""What a pass returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmikit.lowering.program import Program
from lmikit.support.matrices import Array, Matrix


@dataclass(frozen=True)
class Step:
    """What a pass returns: the new program, and the way back from it.

    ``primal`` maps the new program's unknowns to the old one's. ``dual`` maps its list of dual blocks; it is told
    the weight of the objective, which is 1 for an optimum and 0 for a certificate of infeasibility. ``affine`` is
    the matrix with [x_old, 1] = affine @ [x_new, 1], where the pass removes or adds unknowns in that way.
    """

    program: Program
    note: str = ""
    primal: Callable[[Array], Array] = lambda x: x
    dual: Callable[[list[Matrix], float], list[Matrix]] = lambda duals, _weight: duals
    affine: Matrix | None = None


def selection_step(program: Program, reduced: Program, kept: Array, note: str) -> Step:
    """The step that keeps these unknowns of ``program`` and sets the others to zero."""
    affine = sp.eye_array(program.count + 1, format="csc")[:, np.append(kept, True)]
    return Step(reduced, note, lambda x: np.asarray(affine @ np.append(x, 1.0))[:-1], affine=affine)
