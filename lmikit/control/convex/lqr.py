"""The centralized H2 design, which the Riccati equation gives exactly where D has full column rank.

An LMI fixes the gain only to the square root of its gap, and not at all along modes that cost little.
"""

from dataclasses import replace

import numpy as np

from lmikit.control.analysis.coordinates import even_out
from lmikit.control.analysis.riccati import lqr_gain, optimal_gain
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import certify
from lmikit.control.request import Request, Result
from lmikit.control.systems import Plant, dense_plant
from lmikit.support.matrices import Array, dense


def centralized_gain(plant: Plant) -> Array | None:
    """The H2-optimal gain, computed in balanced units."""
    coordinates = even_out(plant)
    K = optimal_gain(dense_plant(coordinates.plant(plant)))
    return None if K is None else dense(coordinates.user_gain(K))


def reference_gain(plant: Plant) -> Array | None:
    """About the same from one Riccati equation, whose weights are raised a little so that it has a solution."""
    coordinates = even_out(plant)
    try:
        return dense(coordinates.user_gain(lqr_gain(dense_plant(coordinates.plant(plant)), 1e-6)))
    except (np.linalg.LinAlgError, ValueError):
        return None


def lqr_design(request: Request) -> Result | None:
    """Certify the LQR gain, if it meets all requirements."""
    K = centralized_gain(request.plant)
    if K is None or not (design := certify(request, K)):
        return None
    gap = design.bound / design.norm - 1 if design.bound and design.norm else None
    return replace(design, gap=gap).preceded_by(Reason.BY_LQR())
