"""A large plant in balanced states, which are ordered so that neighbours share a tile."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.coordinates import even_out
from lmikit.control.systems.feedback import Large, changed, loop_of
from lmikit.control.systems.plant import Loop, Plant
from lmikit.support.matrices import Array, Sparse
from lmikit.support.tiles import tile_order


def terms_of(plant: Plant, K: Sparse) -> tuple[Loop, int]:
    """The sizes of the terms in each entry of the loop, and the most roundings that an entry has been through."""
    sizes = changed(
        plant, **{name: abs(getattr(plant, name)) for name in ("A", "B", "Bw", "C", "D", "Dw", "Cy", "Dyw")}
    )
    return loop_of(sizes, abs(K)), sum(map(longest, (plant.B, plant.D, K, plant.Cy, plant.Dyw))) + 4


def longest(matrix: Sparse) -> int:
    """The most entries in a row or a column."""
    matrix = sp.csr_array(matrix)
    return int(max(np.diff(matrix.indptr).max(initial=0), np.bincount(matrix.indices).max(initial=0)))


@dataclass(frozen=True)
class Frame:
    """x = T·x′. The entries of T are powers of two, so what is proven of ``plant`` holds for the user's too.

    ``inputs`` are the sizes of u that move those states at the plant's own pace.
    """

    plant: Plant
    inverse: Sparse
    inputs: Array

    @classmethod
    def around(cls, plant: Plant, K: Sparse, pattern: Sparse | None = None) -> "Frame":
        """For gains near K, whose entries lie on the pattern."""
        assert isinstance(plant, Large)
        A, B, C, _, dt = loop_of(plant, K)
        even = even_out(Plant(A, plant.B, B, C, dt=dt))
        order = tile_order(terms_of(plant, K if pattern is None else pattern)[0].A)
        T, inverse = (sp.diags_array(even.T.diagonal() ** power, format="csr") for power in (1, -1))
        T, inverse = sp.csr_array(T[:, order]), inverse[order]
        moved = {"B": inverse @ plant.B, "Bw": inverse @ plant.Bw, "C": plant.C @ T, "Cy": plant.Cy @ T}
        return cls(changed(plant, A=inverse @ plant.A @ T, **moved), inverse, even.inputs)
