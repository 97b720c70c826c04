"""Write the proof of a design as a file for the exact checker."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lmikit import verify
from lmikit.control.analysis.evidence import Evidence
from lmikit.control.analysis.losses import Links
from lmikit.control.analysis.lyapunov import find_evidence, find_fine_evidence
from lmikit.control.analysis.spectra import poles_of
from lmikit.control.claims import Below, Hints, Inside, Loops
from lmikit.control.claims.poles import evidence_for
from lmikit.control.controllers import Shaped
from lmikit.control.controllers.gains import owners
from lmikit.control.controllers.shaped import Free, Whole
from lmikit.control.goals.norm import Norm
from lmikit.control.request import Request, Result
from lmikit.control.request.proof import Proven
from lmikit.control.systems import Controller, Plant, loop_of
from lmikit.control.systems.plant import ALL_MATRICES, MATRICES
from lmikit.control.systems.regions import Damped, Region, Side, format_pole
from lmikit.errors import NoResultError
from lmikit.support.documents import Document
from lmikit.support.matrices import dense
from lmikit.support.proof_files import plain, too_large, with_factors

INSET = 1e-12  # by which a sector or a polygon is made smaller, so that rounding leaves it inside its region


def _matrices(holder: object, names: Sequence[str]) -> Document:
    return {name: dense(M) for name in names if 0 not in (M := getattr(holder, name)).shape}


def _plant(plant: Plant, *, is_output: bool) -> Document:
    return _matrices(plant, ALL_MATRICES if is_output else MATRICES) | {"dt": plant.dt}


def _loss(links: Links) -> Document:
    return {"share": links.loss, "readers": links.readers, "senders": links.senders}


def _pattern(request: Request) -> Document:
    graph = request.graph
    claim = {"kind": "pattern", "reads": dense(graph.gain_pattern).astype(int)}
    is_foreign = owners(graph.input_sizes)[:, None] != owners(graph.state_sizes)
    return claim | {"late": is_foreign.astype(int), "delay": graph.delay} if graph.delay else claim


def _norm(goal: Norm, bound: float | None, plant: Plant) -> Document:
    claim = {"kind": goal.name, "bound": bound} | {name: each for name in "wz" if (each := getattr(goal, name))}
    if goal.weight is not None:
        claim["weight"] = _matrices(goal.weight.on(len(goal.z or range(plant.C.shape[0]))), "ABCD")
    return claim


def _region(region: Region, dt: float) -> Document:
    if isinstance(region, Damped):
        return {"kind": "damping", "ratio": region.damping}
    if Side(region.centre, region.radius) == Side.stable(dt):
        return {"kind": "stability"}
    if region.radius is None:
        return {"kind": "decay", "rate": -region.centre}
    return {"kind": "disk", "centre": region.centre, "radius": region.radius}


def _part(evidence: Evidence, length: float = 1.0) -> Document:
    """Write out evidence for a side whose normal has this length in the file."""
    part = {"P": list(map(dense, evidence.P)), "scale": evidence.scale, "transposed": evidence.is_transposed}
    if evidence.G is not None:
        part |= {"G": dense(evidence.G), "epsilon": evidence.epsilon / length}
    if evidence.powers:
        part |= {"powers": evidence.powers, "elevation": evidence.elevation}
    if evidence.basis is not None:
        part["basis"] = evidence.basis
    if evidence.columns and evidence.kind == "h2":
        part |= {"columns": evidence.columns, "W": list(map(dense, evidence.W))}
    return part


def _for_region(region: Region, found: Sequence[Evidence], angles: Sequence[float] = ()) -> Document:
    if not isinstance(region, Damped):
        return {"parts": list(map(_part, found))}
    normal = region.ray.imag, region.damping * (1 + INSET / 1e3)
    if region.radius is None:
        return {"normal": normal, "parts": list(map(_part, found))}
    on_edge = region.corners(angles)
    slope = normal[1] / normal[0]
    points = np.append(on_edge * (1 - INSET * (1 + slope)), on_edge[-1].real * (1 - 1e-7 * (1 + slope)))
    bounds = np.angle(points) * (1 + INSET / 10)
    bounds[-1] += 1e-8 * (bounds[-1] > 0)  # π itself has no exact form
    parts = [_part(each, length) for each, length in zip(found, np.abs(np.diff(points)), strict=True)]
    return {"normal": normal, "corners": np.column_stack([points.real, points.imag, bounds]), "parts": parts}


def _region_candidates(region: Region, proven: Proven, loops: Loops) -> Iterator[Document]:
    """Yield the evidence that the design has, and for one plant some that is found afresh."""
    if proven.finding.evidence:
        yield _for_region(region, proven.finding.evidence)
    if not loops.is_single:
        return
    poles, angles = poles_of(dense(loop_of(loops.corners[0], loops.K).A)), list[float]()
    sides = region.sides()
    if isinstance(region, Damped):  # a pole near the edge gets a corner of its own
        is_out = np.any([(poles / side.normal).real >= side.centre for side in sides], axis=0)
        sides = region.sides(angles := np.abs(np.angle(poles[is_out])).round(7).tolist())
    found = [each for side in sides if (each := evidence_for(side, loops, Hints())) is not None]
    if len(found) == len(sides):
        yield _for_region(region, found, angles)


def _norm_candidates(claim: Document, proven: Proven, loops: Loops) -> Iterator[Document]:
    yield from ({"parts": [_part(each)]} for each in proven.finding.evidence if each.kind == claim["kind"])
    if loops.is_single and proven.finding.value is not None:
        inequality = loops.inequality(claim["kind"], bound=claim["bound"])
        for find in (find_evidence, find_fine_evidence):
            if (found := find(loops.corners[0], dense(loops.K), inequality, proven.finding.value)) is not None:
                yield {"parts": [_part(found)]}


class _File:
    """The claims and the evidence of a design, as they are gathered. The file is checked densely, whatever its path."""

    def __init__(self, design: Result) -> None:
        self.request = request = replace(design.request, method=replace(design.request.method, lyapunov="dense"))
        self.K, self.bound, links = dense(design.gain), design.bound, request.links
        controller = Controller.of_gain(request.feedback_part(self.K), request.order, request.plant.dt)
        self.statement: Document = plain(
            {
                "plants": [_plant(plant, is_output=request.is_output) for plant in request.hull.plants],
                **({} if request.box is None else {"box": request.box.box.record()}),
                **({} if links is None else {"loss": _loss(links)}),
                "feedback": "output" if request.is_output else "state",
                "controller": _matrices(controller, "ABCD"),
                "claims": [],
                "not_covered": [],
            }
        )
        self.evidence: list[Document | None] = []

    def add(self, claim: Document, candidates: Iterator[Document]) -> bool:
        """Add a claim with the first evidence that proves it exactly, and tell whether there was one."""
        claim = plain(claim)
        if claim in self.statement["claims"]:
            return True
        found = (with_factors(self.statement, claim, plain(each)) for each in candidates)
        if (evidence := next((each for each in found if each is not None), None)) is not None:
            self.statement["claims"].append(claim)
            self.evidence.append(evidence)
        return evidence is not None

    def leave(self, what: str, reason: str = "") -> None:
        """Name what was checked in floating point only. A reason means that a user would not expect that."""
        sentence = f"{what[0].upper()}{what[1:]}: checked in floating point only{reason}."
        if sentence not in self.statement["not_covered"]:
            self.statement["not_covered"].append(sentence)
            if reason:
                warnings.warn(f"The proof file does not cover {what}{reason}.", stacklevel=5)

    def add_structure(self) -> None:
        request, controller = self.request, self.request.controller
        is_bound = request.network is not None and request.method.is_bound
        if is_bound and not self.add(_pattern(request), iter([{}])):
            self.leave("the pattern", ", because it holds only as terms of the controller cancel")
        if isinstance(controller, Shaped) and not isinstance(controller.shape, Free | Whole):
            self.leave("the structure of the controller, beyond its pattern")

    def add_claim(self, proven: Proven) -> None:
        request, goal, claim = self.request, proven.goal, proven.claim
        if isinstance(claim, Below) and isinstance(goal, Norm):
            stated = _norm(goal, self.bound if claim.is_objective else claim.level, request.plant)
            what = f"stability and {goal}" if claim.is_objective else str(goal)
            candidates = _norm_candidates(stated, proven, next(request.loops(goal, self.K)))
        elif isinstance(claim, Inside):
            stated, what = _region(claim.region, request.plant.dt), claim.region.name
            candidates = _region_candidates(claim.region, proven, next(request.loops(goal, self.K)))
        else:
            self.leave(str(goal))
            return
        if modes := request.left_alone(self.K):
            names = ", ".join(format_pole(mode) for mode in modes if mode.imag >= 0)
            self.leave(what, f", because the marginal modes at {names} are kept, and hidden only up to round-off")
        elif not self.add(stated, candidates):
            self.leave(what, ", because no evidence for it was found that the exact checker takes")
        elif isinstance(claim, Below) and {"kind": "stability"} not in self.statement["claims"]:
            self.statement["claims"].append({"kind": "stability"})
            self.evidence.append(None)


def proof_of(design: Result) -> tuple[Document, list[Document | None]]:
    """State what is proven of a certified design, with the evidence, and name the rest."""
    plant = design.request.plant
    if (rows := max(plant.states + design.request.order + plant.Bw.shape[1], plant.C.shape[0])) > verify.MOST_ROWS:
        raise too_large(f"its matrices would have {rows} rows")
    file = _File(design)
    file.add_structure()
    with np.errstate(all="ignore"):
        for proven in design.certificate.proven:
            file.add_claim(proven)
    if not file.evidence:
        raise NoResultError(
            f"A proof file would cover nothing of this design. {' '.join(file.statement['not_covered'])}"
        )
    return file.statement, file.evidence
