"""The commands and their options."""

import argparse
from importlib.metadata import version
from typing import NoReturn

from lmikit.control.synthesis.request import FORMS, LYAPUNOV, METHODS, OBJECTIVES
from lmikit.errors import InputError
from lmikit.studies.experiment import FAMILIES


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _plant_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--graph", metavar="FILE", help="GraphML, an edge list or an adjacency table, instead of the plant file's graph"
    )
    parser.add_argument("--dt", type=float, help="the sample time, instead of the file's; 0 is continuous time")
    parser.add_argument("--index-base", type=int, choices=(0, 1), help="the number of the first agent in edge lists")
    parser.add_argument("--objective", choices=OBJECTIVES, help="default: hinf if the plant has Bw and C")
    parser.add_argument("--gamma", type=float, help="an H∞ level to meet")
    parser.add_argument("--decay-rate", type=float, metavar="RATE", help="states must decay faster than exp(-RATE t)")
    parser.add_argument(
        "--pole-disk", type=float, nargs=2, metavar=("CENTRE", "RADIUS"), help="a disk that must hold the poles"
    )
    parser.add_argument("--lyapunov", choices=LYAPUNOV, default="dense", help="sparse is for large networks")


def _design_options(parser: argparse.ArgumentParser, *, one_method: bool) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a plant: JSON, .npz, .mat or a folder of tables; several are the vertices of a robust design",
    )
    _plant_options(parser)
    if one_method:
        parser.add_argument(
            "--method", choices=("auto", *METHODS), default="auto", help="auto is the least conservative that applies"
        )
    else:
        parser.add_argument("--methods", nargs="+", choices=METHODS, help="default: all that apply")
    parser.add_argument("--form", choices=FORMS, default="reduced", help="dilated is as the paper prints it")
    parser.add_argument(
        "--cliques", choices=("maximal", "edges"), default="maximal", help="the cover for the clique methods"
    )


def _solver_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", help="one from `lmikit backends`; picos:NAME picks a solver of PICOS")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lmikit",
        description="Linear matrix inequalities, and certified distributed controllers u = +Kx.",
        epilog="Exit status: 0 solved, 1 infeasible, unbounded or undecided, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lmikit {version('lmikit')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        # No abbreviations: a later option must not be able to change what a script means.
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        return sub

    design, compare = command("design", "design and certify a controller"), command("compare", "design by each method")
    for sub in (design, compare):
        _design_options(sub, one_method=sub is design)
        _solver_options(sub)
        sub.add_argument("--refine", action="store_true", help="lower the true norm from the convex design")
        sub.add_argument("--alternating", action="store_true", help="refine by the alternating search of Lemma 6")

    check = command("check", "certify a saved design again, or a given gain for a plant")
    check.add_argument(
        "files", nargs="+", metavar="FILE", help="a saved design; or with --gain, a plant or several vertices"
    )
    check.add_argument("--gain", metavar="FILE", help="a table with K for u = +Kx, or a file with an entry K")
    check.add_argument("--negative-feedback", action="store_true", help="the gain is for u = -Kx, as from lqr")
    _plant_options(check)
    _solver_options(check)

    export = command("export", "write a design's LMI as an SDPA file, with a map beside it")
    _design_options(export, one_method=True)
    export.add_argument("-o", "--output", required=True, metavar="X.dat-s")
    export.add_argument("--epsilon", type=float, help="the ε of a slack method in continuous time")

    back = command("import", "turn a solver's output for an export into a controller or named variables")
    back.add_argument("exported", metavar="X.dat-s")
    back.add_argument("solution", metavar="OUTPUT", help="what csdp, sdpa or dsdp wrote")

    for sub in (design, check, back):
        sub.add_argument("-o", "--output", metavar="FILE", help="save the design as .json or .mat")
    for sub in (design, compare, check, back):
        sub.add_argument("--plot", metavar="FILE", help="draw the result as .png, .svg or .pdf")

    solve = command("solve", "solve an SDPA file")
    solve.add_argument("file", metavar="X.dat-s")
    _solver_options(solve)
    solve.add_argument("--max-iterations", type=int, metavar="N")
    solve.add_argument("--no-presolve", action="store_true")

    reproduce = command("reproduce", "run the paper's experiment")
    reproduce.add_argument(
        "-o",
        "--output",
        default="reproduction",
        metavar="FOLDER",
        help="a run resumes from what is there (default: reproduction)",
    )
    reproduce.add_argument(
        "--family",
        choices=(*FAMILIES, "both"),
        default="stable",
        help="stable follows the authors' script, unstable the paper's text",
    )
    reproduce.add_argument(
        "--size",
        type=int,
        nargs=2,
        action="append",
        metavar=("AGENTS", "GROUPS"),
        help="may be repeated (default: 10 3 and 40 5)",
    )
    reproduce.add_argument("--samples", type=int, default=30)
    reproduce.add_argument("--seed", type=int, default=0)
    reproduce.add_argument("--workers", type=int, help="default: one for each core")
    reproduce.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")

    command("backends", "list the back ends, and how to install missing ones")
    return parser
