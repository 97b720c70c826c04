"""A design with its coefficients in single precision."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmikit.control.controllers import Layout, Shaped
from lmikit.control.controllers.shaped import Whole
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request import Result, Run
from lmikit.errors import InputError
from lmikit.support.matrices import dense


def in_single_precision(design: Result, run: Run) -> Result:
    """Certified anew, for all its goals. Rounding may undo ties between entries, so only the network still binds."""
    request, K = design.request, sp.csr_array(design.gain, copy=True)
    limits = np.finfo(np.float32)
    if np.abs(K.data).max(initial=0) > limits.max:
        raise InputError("A coefficient is too large for single precision. Give the plant other units.")
    K.data = np.where(np.abs(K.data) < limits.tiny, 0.0, K.data).astype(np.float32).astype(float)
    K.eliminate_zeros()
    if isinstance(kind := request.controller, Shaped) and not request.layout.holds(K):
        own = Layout.of_mask(K != 0, order=request.order, integrators=request.integrators)
        request = replace(request, controller=replace(kind, shape=Whole(own)))
    return certify_gain(request, K if request.is_large else dense(K), run)
