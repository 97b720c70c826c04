"""What each command does. Each returns whether it solved its problem."""

import math
import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lmikit.cli.output import Output, one_line
from lmikit.control.entry_points import certify, compare, formulate, synthesize
from lmikit.control.synthesis.design import Design, result_of
from lmikit.control.synthesis.request import make_request
from lmikit.control.systems.feedback import Controller
from lmikit.control.systems.network import Network, on_measurements
from lmikit.control.systems.plant import Plant
from lmikit.errors import FileError, InputError
from lmikit.io import pictures
from lmikit.io.designs import is_design_export, load_design, read_exported_design, require_design_path, save_design
from lmikit.io.plants import Reading, load_gain, read_plant
from lmikit.lowering.solving.registry import backends, find_backend
from lmikit.model import Solution, Status, read_sdpa, read_solution
from lmikit.studies import experiment
from lmikit.support.display import text_table
from lmikit.support.documents import to_json
from lmikit.support.matrices import dense, format_shape

REQUIREMENTS = ("objective", "gamma", "decay_rate", "pole_disk", "gain_limit", "feedback")
MAX_SHOWN = 400  # entries of a matrix that is printed


def _pick(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names}


def _require_writable(args: Namespace, *sources: str | None, saves_design: bool = True) -> None:
    """Find a wrong output path before the solve, not after."""
    output, plot = getattr(args, "output", None), getattr(args, "plot", None)
    if output and saves_design:
        require_design_path(output)
    if plot:
        pictures.picture_format(plot)
    for path in filter(None, (output, plot)):
        if not Path(path).absolute().parent.is_dir():
            raise FileError(f"Cannot write {path}: its folder does not exist. Make it first.")
        if any(os.path.realpath(path) == os.path.realpath(source) for source in sources if source):
            raise FileError(f"{path} is an input, and would be overwritten. Choose another name.")


def _account(readings: list[Reading], network: Network | None, args: Namespace) -> str:
    """Wrong options are found first, so that nothing but their error is printed."""
    request = make_request([each.plant for each in readings], network, **_pick(args, *REQUIREMENTS, "within", "order"))
    if args.backend not in (None, "auto"):
        find_backend(args.backend)
    plant, unused = readings[0].plant, dict.fromkeys(name for reading in readings for name in reading.unused)
    graph = "none, so every entry of K is free"
    if network is not None:
        pattern = (on_measurements(network, request.plant) if request.is_output else network).gain_pattern
        free = f"{pattern.sum()} of the {math.prod(pattern.shape)} entries of K are free"
        graph = f"{repr(network).removeprefix('<Network: ')[:-1]}; {free}"
    lines = {
        "read": f"{', '.join(args.files)}, for the objective {request.objective}",
        "plant": repr(plant).removeprefix("<Plant: ")[:-1],
        "graph": graph,
        "unused": ", ".join(list(unused)[:200]) or "nothing",
    }
    return "".join(f"{name:<14}{one_line(text)}\n" for name, text in lines.items())


def _readings(args: Namespace) -> list[Reading]:
    options = _pick(args, "graph", "dt", "index_base", "system")
    return [read_plant(path, **options, use=dict(args.use or ()), ignore=args.ignore or ()) for path in args.files]


def _plants(args: Namespace, output: Output | None = None) -> tuple[list[Plant], Network | None]:
    """With ``output``, first say what was read."""
    readings = _readings(args)
    networks = [reading.network for reading in readings if reading.network is not None]
    if len({(n.agents, tuple(n.edges), n.state_sizes, n.input_sizes) for n in networks}) > 1:
        raise InputError("The vertices have different graphs or sizes. Give them the same, or only the first one any.")
    network = networks[0] if networks else None
    if network is not None and getattr(args, "cliques", "maximal") != "maximal":
        network = Network(
            network.graph,
            network.state_sizes,
            network.input_sizes,
            args.cliques,
            measurement_sizes=network.measurement_sizes,
        )
    if output is not None and not args.json:
        output.show(_account(readings, network, args))
    return [reading.plant for reading in readings], network


def _synthesis_options(args: Namespace, output: Output) -> dict[str, Any]:
    refine = "alternating" if args.alternating else args.refine
    return {
        **_pick(args, *REQUIREMENTS, "within", "order", "form", "lyapunov", "backend", "time_limit"),
        "refine": refine,
        "progress": output.shows_progress,
    }


def _matrix_text(name: str, value: Any) -> str:
    if isinstance(value, float | complex):
        return f"{name} = {value:.8g}"
    if math.prod(value.shape) > MAX_SHOWN:
        return f"{name} is {format_shape(value.shape)}; --json prints it"
    shown = dense(value).ravel() if value.shape[-1] == 1 else dense(value)
    return f"{name} =\n" + np.array2string(shown, max_line_width=160, formatter={"float_kind": lambda v: f"{v:9.4g}"})


def _controller(design: Design) -> Controller | None:
    """The controller, if it has states."""
    result = result_of(design)
    order = result.request.controller_states
    return Controller.of_gain(result.gain, order, design.plant.dt) if design and order else None


def _controller_text(design: Design) -> str:
    if (controller := _controller(design)) is not None:
        return "\n".join(_matrix_text(f"{name} (of the controller)", getattr(controller, name)) for name in "ABCD")
    return _matrix_text(f"K (u = +K{'y' if result_of(design).request.is_output else 'x'})", design.K)


def _fields(design: Design) -> dict[str, Any]:
    diagnosis, result = design.diagnosis, result_of(design)
    modes = [] if diagnosis is None else [[mode.real, mode.imag] for mode in diagnosis.modes]
    return {
        **design.summary(),
        "diagnosis": diagnosis and {"cause": diagnosis.cause, "modes": modes, "edges": diagnosis.edges},
        "K": None if result.request.order else result.K,
        "controller": (controller := _controller(design)) and {name: getattr(controller, name) for name in "ABCD"},
        "P": result.P[0] if result.P else None,
    }


def _report_design(design: Design, args: Namespace, output: Output) -> bool:
    if args.json:
        output.show(to_json(_fields(design)))
    else:
        output.show(f"{design}\n{_controller_text(design)}" if design else design)
    if args.output and design:
        save_design(design, args.output)
    elif args.output:
        output.say("warning", f"there is no controller, so {args.output} is not written.")
    if args.plot:
        pictures.save_figure(pictures.overview(design, pictures.new_figure(1, 1)), args.plot)
    return bool(design)


def _report_solution(solution: Solution, args: Namespace, output: Output) -> bool:
    names = ("status", "objective", "gap", "backend", "solver_status", "iterations", "seconds", "presolve", "message")
    fields, is_solved = {name: getattr(solution, name) for name in names}, solution.status == Status.OPTIMAL
    values = solution.values if is_solved else {}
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


def _design(args: Namespace, output: Output) -> bool:
    _require_writable(args, *args.files, args.graph)
    return _report_design(
        synthesize(*_plants(args, output), method=args.method, **_synthesis_options(args, output)), args, output
    )


def _compare(args: Namespace, output: Output) -> bool:
    _require_writable(args)
    plants, network = _plants(args, output)
    designs = compare(plants, network, methods=args.methods, **_synthesis_options(args, output))
    if args.json:
        output.show(to_json({method: _fields(design) for method, design in designs.items()}))
    else:
        output.show(designs if network is None or network.directed else f"{designs}\n{network.advice}")
    if args.plot:
        figure = pictures.new_figure(6.5, 3.5)
        pictures.comparison(designs, figure.add_subplot())
        pictures.save_figure(figure, args.plot)
    return any(designs.values())


def _check(args: Namespace, output: Output) -> bool:
    _require_writable(args, *args.files, args.gain, args.graph)
    asked, solver = _pick(args, *REQUIREMENTS), _pick(args, "backend", "time_limit")
    if args.gain is not None:
        (plants, network), K = _plants(args), load_gain(args.gain)
        return _report_design(
            certify(plants, network, -K if args.negative_feedback else K, lyapunov=args.lyapunov, **asked, **solver),
            args,
            output,
        )
    if (
        len(args.files) > 1
        or args.negative_feedback
        or any(v is not None for v in _pick(args, "graph", "dt", "index_base", "system", "use", "ignore").values())
    ):
        raise InputError(
            "A saved design is checked alone, with its own plant and graph. For a plant and a gain, add --gain FILE."
        )
    design = load_design(args.files[0])
    if design and (changed := {name: value for name, value in asked.items() if value not in (None, "state")}):
        request = result_of(design).request
        network = None if design.method == "centralized" else design.network
        asked = {name: getattr(request, name) for name in REQUIREMENTS} | changed
        design = certify(
            request.plants, network, _controller(design) or design.K, lyapunov=request.lyapunov, **asked, **solver
        )
    return _report_design(design, args, output)


def _export(args: Namespace, output: Output) -> bool:
    _require_writable(args, *args.files, args.graph, saves_design=False)
    problem = formulate(
        *_plants(args),
        **_pick(
            args, *(name for name in REQUIREMENTS if name != "gain_limit"), "method", "form", "lyapunov", "epsilon"
        ),
    ).problem
    map_path = problem.export(args.output, split=args.lyapunov == "sparse")
    output.show(
        to_json({"file": args.output, "map": str(map_path)}) if args.json else f"Wrote {args.output} and {map_path}."
    )
    return True


def _import(args: Namespace, output: Output) -> bool:
    _require_writable(args, args.exported, args.solution, f"{args.exported}.map.json")
    if is_design_export(args.exported):
        return _report_design(read_exported_design(args.exported, args.solution), args, output)
    if args.output or args.plot:
        raise InputError(
            f"{args.exported} was not exported from a design, so there is none to save or draw. Use --json."
        )
    return _report_solution(read_solution(args.exported, args.solution), args, output)


def _solve(args: Namespace, output: Output) -> bool:
    options = _pick(args, "backend", "time_limit", "max_iterations")
    return _report_solution(
        read_sdpa(args.file).solve(**options, presolve=not args.no_presolve, progress=output.shows_progress),
        args,
        output,
    )


def _reproduce(args: Namespace, output: Output) -> bool:
    samples = experiment.reproduce(
        args.output,
        families=experiment.FAMILIES if args.family == "both" else [args.family],
        sizes=args.size or experiment.SIZES,
        progress=output.shows_progress,
        **_pick(args, "samples", "seed", "workers", "scheduler"),
    )
    broken = sum(len(sample.broken_inclusions()) for sample in samples)
    if args.json:
        output.show(
            to_json({"summary": experiment.summary_rows(samples), "broken_inclusions": broken, "folder": args.output})
        )
    else:
        output.show(f"{experiment.summary(samples)}\nWrote results.csv, ratios.png and designs/ in {args.output}.")
    return not broken


def _backends(args: Namespace, output: Output) -> bool:
    found = {
        name: {"available": not problem, "note": problem or find_backend(name)[0].description}
        for name, problem in backends().items()
    }
    rows = [
        (name, "available" if entry["available"] else "missing", str(entry["note"])) for name, entry in found.items()
    ]
    output.show(to_json(found) if args.json else text_table(rows))
    return True


COMMANDS: dict[str, Callable[[Namespace, Output], bool]] = {
    function.__name__[1:]: function
    for function in (_design, _compare, _check, _export, _import, _solve, _reproduce, _backends)
}
