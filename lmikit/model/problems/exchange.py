"""Export a problem with a map, and turn a solver's output file back into named variables."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lmikit.errors import FileError, InputError
from lmikit.lowering.presolve.balance import find_scales
from lmikit.lowering.presolve.chordal import apply_splits, find_splits
from lmikit.lowering.presolve.dependence import drop_dependent
from lmikit.lowering.presolve.empty import drop_empty_blocks
from lmikit.lowering.presolve.step import Chain, Step
from lmikit.lowering.presolve.strictness import choose_margins, with_margins
from lmikit.lowering.program.coefficients import CONSTANT, Table
from lmikit.lowering.program.program import Kind, Program
from lmikit.lowering.solving.backend import Answer
from lmikit.lowering.solving.pipeline import judge_answer
from lmikit.lowering.solving.routes import without_equalities
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.expressions.terms import Role
from lmikit.model.problems.affine_map import read_structure, structure_record
from lmikit.model.problems.logarithms import under_logarithm
from lmikit.model.problems.lower import Lowered
from lmikit.model.problems.solution import Point, Solution, describe
from lmikit.sdpa.outputs import mismatch, read_output
from lmikit.sdpa.reader import read_program
from lmikit.sdpa.writer import write_program
from lmikit.support.documents import Document, decode_matrix, read_json, reading, to_json
from lmikit.support.files import PathLike, atomic_write, read_lines
from lmikit.support.matrices import as_matrix, as_number
from lmikit.support.memory import require_memory
from lmikit.support.threads import one_thread

MAP_VERSION = 3  # 2 adds roles and the logarithm, and 3 a user's own method. The oldest that fits is written
MAP_SUFFIX = ".map.json"
TOLERANCE = 1e-4  # as in Problem.solve; it leaves room for the default settings of the programs


def _extra_unknown(program: Program, cost: float, least: float) -> Step:
    """Add an unknown t with this cost and the constraint t ≥ least."""
    count = program.count
    table = Table.scalars(np.zeros(2, np.int64), np.array([count, CONSTANT]), np.array([1.0, -least])).summed()
    grown = replace(program, c=np.append(program.c, cost)).with_scalars(1, Kind.SEMIDEFINITE, table)
    return Step(grown, affine=sp.eye_array(count + 2, format="csr")[np.append(np.arange(count), CONSTANT)])


def _prepare(program: Program, *, split: bool) -> Chain:
    """Steps, all affine, to a program that the format can hold and that every solver takes."""
    # The search for hidden equalities finds them only in data of about unit size.
    is_even = np.ptp(np.log10(np.append(find_scales(program).rows, 1.0))) < 3
    chain = without_equalities(Chain(program), lambda _system: True, expose=bool(is_even))
    chain = chain.then(drop_empty_blocks(chain.program))
    step, ray = drop_dependent(chain.program, thorough=True)
    chain = chain.then(step)
    if ray is not None:
        chain = chain.then(_extra_unknown(chain.program, -1.0, 0.0))  # keeps it unbounded where it is feasible
    if split:
        chain = chain.then(*apply_splits(chain.program, find_splits(chain.program)))
    if chain.program.offset or not chain.program.count:
        # The format has no constant in the objective, so one more unknown is minimized down to it.
        chain = chain.then(_extra_unknown(chain.program, 1.0, chain.program.offset))
    return chain


def export(
    lowered: Lowered,
    path: PathLike,
    *,
    sign: int,
    constant: float | None,
    logarithm: tuple[float, float] | None,
    margin: float | None,
    split: bool,
    metadata: Mapping[str, object],
) -> Path:
    program = lowered.program
    require_memory(200 * program.entry_count(), "Listing the entries of this problem", "Solve it in place instead.")
    has_strict_rows = program.strict_rows.any()
    if margin is not None:
        program = with_margins(program, margin * program.strict_rows)
    chain = _prepare(replace(program, offset=constant or 0.0), split=split)
    margins = choose_margins(chain.program, find_scales(chain.program))
    if margin is None:
        margin = margins[margins > 0].min() if margins.any() else 0.0
    # The file has the scalar inequalities last.
    in_file_order = margins[np.argsort(np.repeat(chain.program.sizes == 1, chain.program.sizes), kind="stable")]
    affine = sp.eye_array(program.count + 1, format="csr")
    for step in chain.steps:
        affine = affine if step.affine is None else affine @ step.affine
    map_path, has_roles = Path(f"{path}{MAP_SUFFIX}"), any(s.role != Role.MATRIX for s in lowered.offsets)
    with atomic_write(map_path) as map_file, atomic_write(path) as file:
        document = {
            **metadata,
            "format": "lmikit-map",
            "version": 3 if metadata.get("version") == 3 else 2 if has_roles or logarithm else 1,
            "sha256": write_program(
                with_margins(chain.program, margins), file, maximize=sign < 0, compress=str(path).endswith(".gz")
            ),
            "objective": None if constant is None else "minimize" if sign > 0 else "maximize",
            "margin": float(margin) if has_strict_rows else 0.0,
            "margins": in_file_order,
            "logarithm": logarithm,
            "variables": [structure_record(each) for each in lowered.offsets],
            "affine": sp.csr_array(affine).sorted_indices(),
        }
        map_file.write(to_json(document).encode() + b"\n")
    return map_path


def read_map(exported: PathLike) -> tuple[Path, Document]:
    """The SDPA file and the map of an export, given either."""
    path = Path(str(exported).removesuffix(MAP_SUFFIX))
    if not Path(f"{path}{MAP_SUFFIX}").exists():
        raise FileError(f"There is no {path}{MAP_SUFFIX}. Name the exported file first, and keep its map beside it.")
    return path, read_json(f"{path}{MAP_SUFFIX}")


def read_solution(exported: PathLike, output: PathLike) -> Solution:
    """Check the output of csdp, sdpa or dsdp for a file from ``Problem.export``. Index the result by variable names.

    Raises FileError if the output belongs to another problem, or if the exported file was changed.

    Parameters
    ----------
    exported
        The exported file, with its map beside it.
    output
        What csdp, sdpa or dsdp wrote for it.

    Returns
    -------
    Solution
        It is checked as any other.

    Examples
    --------
    >>> import lmikit as lk
    >>> import pathlib
    >>> t = lk.scalar("t")
    >>> _ = lk.Problem([t >= 2], minimize=t).export("tiny.dat-s")
    >>> _ = pathlib.Path("tiny.sol").write_text("2\\n2 1 1 1 1\\n")  # as from: csdp tiny.dat-s tiny.sol
    >>> lk.read_solution("tiny.dat-s", "tiny.sol")["t"]
    2.0
    """
    path, document = read_map(exported)
    with reading(document, f"{path}{MAP_SUFFIX}", "map", MAP_VERSION):
        digest = hashlib.sha256()
        for line in read_lines(path):
            digest.update(line.encode())
        if digest.hexdigest() != document["sha256"]:
            raise FileError(f"{path} is not the file that its map was written for. Export the problem again.")
        program, _ = read_program(path)
        structures, affine = (
            [read_structure(entry) for entry in document["variables"]],
            decode_matrix(document["affine"], "affine"),
        )
        if affine.shape != (sum(s.count for s in structures) + 1, program.count + 1):
            raise InputError("its affine map has the wrong size")
        sign, margin = {None: 0, "minimize": 1, "maximize": -1}[document["objective"]], float(document["margin"])
        # Maps may lack the margins. Their strict inequalities then count as ones with the margin written in.
        margins = as_matrix(document.get("margins", np.zeros(program.first_rows[-1])), "margins").ravel()
        if len(margins) != program.first_rows[-1] or not ((margins >= 0) & (margins < 1e100)).all():
            raise InputError("its margins do not fit the exported file")
        logarithm = document.get("logarithm") and [as_number(each, "logarithm") for each in document["logarithm"]]
        scale, offset = logarithm or (1.0, 0.0)
    result = read_output(output, program)
    with one_thread():
        outcome = judge_answer(program, Answer(result.words, result.x, result.duals), TOLERANCE, margins)
        if outcome.status == Status.UNBOUNDED:  # the direction alone does not show that there is a feasible point
            feasibility = judge_answer(replace(program, c=0 * program.c), Answer("", result.x), 0.0, margins)
            if feasibility.status != Status.OPTIMAL:
                outcome = replace(outcome, status=Status.UNDECIDED, reason="the problem is unbounded or infeasible")
        elif outcome.status == Status.UNDECIDED and outcome.leans_infeasible:
            reason = "the certificate of infeasibility is too rough, or holds only with the exported margins"
            outcome = replace(outcome, reason=reason)
        elif outcome.status != Status.INFEASIBLE and (cause := mismatch(result, program)):
            raise FileError(
                f"{output} is no answer to {path}: {cause}. It belongs to another problem, or the solver failed. "
                "Run a solver on this file again."
            )
    point = objective = None
    if logarithm:
        outcome = under_logarithm(outcome, program.c, scale)[0]
    if outcome.x is not None:
        parts = np.split((affine @ np.append(outcome.x, 1.0))[:-1], np.cumsum([s.count for s in structures]))
        point = Point(dict(zip(structures, parts, strict=False)), True)
        if sign and outcome.status == Status.OPTIMAL:
            cost = float(program.c @ outcome.x)
            objective = sign * (offset - scale * math.log(-cost) if logarithm else cost)
    message = describe(replace(outcome, solver_status=result.words))
    return Solution(outcome.status, objective, outcome.gap, margin, message, result.words, "file", last_point=point)
