"""Remove the blocks that are zero whatever the unknowns are. A strict one stays, since it cannot hold."""

import numpy as np

from lmikit.lowering.presolve.step import Step
from lmikit.lowering.program.program import Kind, Program
from lmikit.support.matrices import Matrix


def drop_empty_blocks(program: Program) -> Step:
    kept = program.kinds == Kind.STRICT
    kept[program.table.blocks] = True
    kept[[product.block for product in program.products]] = True
    kept &= program.sizes > 0
    if kept.all():
        return Step(program)

    def dual(duals: list[Matrix], _weight: float) -> list[Matrix]:
        found = iter(duals)
        return [next(found) if keep else np.zeros((size, size)) for keep, size in zip(kept, program.sizes, strict=True)]

    return Step(program.with_blocks(kept), dual=dual)
