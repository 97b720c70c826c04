"""Results as text or JSON, and the files that the command line asks for."""

import math
from argparse import Namespace
from typing import Any

import numpy as np

from lmikit.cli.output import Output
from lmikit.control.check.certificate import lyapunov_matrices
from lmikit.control.design import Design, has_quick_margins, result_of
from lmikit.control.links.tradeoff import Tradeoff
from lmikit.control.observers import Observer
from lmikit.control.systems.feedback import Controller
from lmikit.control.systems.network import is_mask
from lmikit.io import pictures
from lmikit.io.designs import save_design
from lmikit.io.observers import save_observer
from lmikit.io.tradeoff_picture import tradeoff as tradeoff_picture
from lmikit.model import Solution, Status
from lmikit.support.display import escaped
from lmikit.support.documents import to_json
from lmikit.support.matrices import dense, format_shape

MAX_SHOWN = 400  # entries of a matrix that is printed


def _matrix_text(name: str, value: Any) -> str:
    if isinstance(value, float | complex):
        return f"{name} = {value:.8g}"
    if math.prod(value.shape) > MAX_SHOWN:
        return f"{name} is {format_shape(value.shape)}; --json prints it"
    shown = dense(value).ravel() if value.shape[-1] == 1 else dense(value)
    return f"{name} =\n" + np.array2string(shown, max_line_width=160, formatter={"float_kind": lambda v: f"{v:9.4g}"})


def dynamic_controller(design: Design) -> Controller | None:
    """The controller, if it has states."""
    result = result_of(design)
    order = result.request.order
    return (
        Controller.of_gain(result.request.feedback_part(result.gain), order, design.plant.dt)
        if design and order
        else None
    )


def _controller_text(design: Design) -> str:
    if result_of(design).request.is_shaped and design.values:
        return "\n".join(
            _matrix_text(name if name.isprintable() else repr(name), value) for name, value in design.values.items()
        )
    if (controller := dynamic_controller(design)) is not None:
        return "\n".join(_matrix_text(f"{name} (of the controller)", getattr(controller, name)) for name in "ABCD")
    return _matrix_text(f"K (u = +K{'y' if result_of(design).request.is_output else 'x'})", design.K)


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {name: _finite(each) for name, each in value.items()}
    if isinstance(value, np.ndarray):
        return [_finite(each) for each in value]
    return value if value is not None and math.isfinite(value) else None


def _goal_fields(design: Design) -> dict[str, Any]:
    names = "asked", "proven", "value"
    goals = [
        {"goal": str(each.goal), **{name: _finite(getattr(each, name)) for name in names}} for each in design.goals
    ]
    modes = [[mode.real, mode.imag] for mode in design.marginal_modes] if design else []
    return {"goals": goals, "values": design.values if design else None, "marginal_modes": modes}


def design_fields(design: Design) -> dict[str, Any]:
    diagnosis, result = design.diagnosis, result_of(design)
    modes = [] if diagnosis is None else [[mode.real, mode.imag] for mode in diagnosis.modes]
    return {
        **{name: None if value == math.inf else value for name, value in design.summary().items()},
        "diagnosis": diagnosis and {"cause": diagnosis.cause, "modes": modes, "edges": diagnosis.edges},
        "K": None if result.request.order else result.K,
        "controller": (controller := dynamic_controller(design))
        and {name: getattr(controller, name) for name in "ABCD"},
        "P": next(iter(lyapunov_matrices(result)), None) if result else None,
        "margins": [_finite(vars(each)) for each in design.margins] if has_quick_margins(design) else None,
        **({} if result.request.is_plain and not result.request.required else _goal_fields(design)),
        **({"worst_case": design.worst_case} if result.request.box else {}),
        **({"largest_loss": design.largest_loss} if result.request.links else {}),
    }


def _save_proof(found: Design | Observer | Solution, args: Namespace, output: Output, *, is_proven: bool) -> None:
    if args.proof and is_proven:
        found.save_proof(args.proof)
    elif args.proof:
        output.say("warning", f"the result is {found.status}, so {args.proof} is not written.")


def report_design(design: Design, args: Namespace, output: Output, **more_fields: object) -> bool:
    if args.json:
        output.show(to_json(design_fields(design) | more_fields))
    else:
        output.show(f"{design}\n{_controller_text(design)}" if design else design)
    if args.output and design:
        save_design(design, args.output)
    elif args.output:
        output.say("warning", f"there is no controller, so {args.output} is not written.")
    if args.plot:
        pictures.save_figure(pictures.overview(design, pictures.new_figure(1, 1)), args.plot)
    _save_proof(design, args, output, is_proven=bool(design))
    return bool(design)


def report_observer(found: Observer, args: Namespace, output: Output) -> bool:
    if args.json:
        fields = {name: getattr(found, name) for name in ("status", "bound", "norm", "message")}
        output.show(to_json(fields | {"objective": found.dual.objective, "L": found.L if found else None}))
    else:
        output.show(f"{found}\n{_matrix_text('L', found.L)}" if found else found)
    if args.output and found:
        save_observer(found, args.output)
    elif args.output:
        output.say("warning", f"there is no observer, so {args.output} is not written.")
    _save_proof(found, args, output, is_proven=bool(found))
    return bool(found)


def report_solution(solution: Solution, args: Namespace, output: Output) -> bool:
    names = ("status", "objective", "gap", "backend", "solver_status", "iterations", "seconds", "presolve", "message")
    fields, is_solved = {name: getattr(solution, name) for name in names}, solution.status == Status.OPTIMAL
    values = solution.values if is_solved else {}
    _save_proof(solution, args, output, is_proven=is_solved or solution.status == Status.INFEASIBLE)
    if args.json:
        output.show(to_json({**fields, "values": values}))
        return is_solved
    fields["presolve"] = "; ".join(solution.presolve)
    for name, value in fields.items():
        if value not in (None, ""):
            style = "" if not isinstance(value, float) else ".9g" if name == "objective" else ".3g"
            output.show(f"{name.replace('_', ' '):<15}{value:{style}}")
    for name, value in values.items():
        output.show(_matrix_text(name if name.isprintable() else repr(name), value))
    return is_solved


def _links(design: Design, args: Namespace) -> list[tuple[str, str]] | None:
    """Pairs (reader, read). Links that run both ways are listed once."""
    if not design or design.network is None:
        return None
    edges = design.network.edges if args.both_ways else design.network.graph.to_directed().edges
    return [(str(reader), str(read)) for reader, read in edges]


def report_links(design: Design, args: Namespace, output: Output) -> bool:
    """A design, with the links that were chosen for it."""
    links = _links(design, args)
    is_solved = report_design(design, args, output, links=links)
    if not args.json and links is not None and design.network and not is_mask(design.network):
        listed = ", ".join((" with " if args.both_ways else " reads ").join(link) for link in links) or "none"
        output.show(f"links         {escaped(listed) if len(links) <= MAX_SHOWN else '--json lists them'}")
    return is_solved


def report_tradeoff(tradeoff: Tradeoff, args: Namespace, output: Output) -> bool:
    if args.json:
        designs = [
            {"cost": cost, "links": _links(design, args), **design_fields(design)} for cost, design in tradeoff.items()
        ]
        output.show(to_json({"designs": designs, "lower_bound": tradeoff.lower_bound, "message": tradeoff.message}))
    else:
        output.show(tradeoff)
    if args.plot and tradeoff:
        pictures.save_figure(tradeoff_picture(tradeoff, pictures.new_figure(1, 1)), args.plot)
    elif args.plot:
        output.say("warning", f"there is no design, so {args.plot} is not drawn.")
    return bool(tradeoff)
