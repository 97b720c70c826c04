"""The programs csdp, sdpa and dsdp5, run on our own SDPA file.

Their exit codes and verdicts mislead in several ways, so we pass on only their numbers and quote their words.
"""

import re
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from lmikit.backend import Answer, Backend, Clock, InputError, Options, Program, read_answer, write_program
from lmikit_backends.processes import run, scratch_folder

PROBLEM, OUTPUT = "problem.dat-s", "problem.out"


def _csdp_arguments(folder: Path, options: Options) -> list[str]:
    settings = {"axtol": 1e-9, "atytol": 1e-9, "objtol": options.tolerance / 100, "pinftol": 1e10, "dinftol": 1e10}
    settings["perturbobj"] = 0  # with its default, csdp stalls on plain bounds
    (folder / "param.csdp").write_text(
        "".join(f"{name}={value}\n" for name, value in {**settings, "maxiter": options.max_iterations or 100}.items())
    )
    return [PROBLEM, OUTPUT]


def _sdpa_arguments(folder: Path, options: Options) -> list[str]:
    # By position: iterations, gap, size of the start, its reach, objective bounds, three step parameters,
    # feasibility, and four print formats. The default bounds of ±1e5 give false verdicts; the default format, 4 digits.
    values = [options.max_iterations or 100, options.tolerance / 10, 1e3, 2.0, -1e30, 1e30, 0.1, 0.2, 0.9, 1e-8]
    # A format without a remark after it makes sdpa skip the next line.
    (folder / "param.sdpa").write_text("".join(f"{value} ;\n" for value in [*values, *["%+.17e"] * 4]))
    return ["-ds", PROBLEM, "-o", OUTPUT, "-p", "param.sdpa"]


def _dsdp_arguments(_folder: Path, options: Options) -> list[str]:
    iterations = str(options.max_iterations or 200)
    return [
        PROBLEM,
        "-save",
        OUTPUT,
        "-gaptol",
        repr(options.tolerance / 10),
        "-maxit",
        iterations,
        "-boundy",
        "1e10",
        "-penalty",
        "1e10",
    ]


def _backend(
    name: str, command: str, package: str, arguments: Callable[[Path, Options], list[str]], verdict: str
) -> Backend:
    def missing() -> str | None:
        advice = f"the program {command} is not on the PATH. On Debian or Ubuntu: sudo apt-get install {package}"
        return None if shutil.which(command) else advice

    def solve(program: Program, options: Options) -> Answer:
        clock, executable = Clock(options.time_limit), Path(shutil.which(command) or command).absolute()
        with scratch_folder() as folder:
            with (folder / PROBLEM).open("wb") as file:
                write_program(program, file)
            status, log = run([str(executable), *arguments(folder, options)], folder, options, clock)
            if status is None:
                return Answer("time limit reached", is_out_of_time=True)
            said = [" ".join(line.split()) for line in re.findall(verdict, log, re.MULTILINE)] or [log.strip()[-200:]]
            words = f"{'; '.join(said)} (exit status {status})"
            try:
                return replace(read_answer(folder / OUTPUT, program), words=words)
            except InputError:
                return Answer(f"{words}, and wrote no readable solution")

    return Backend(name, solve, f"the {command} program", missing, reads_sdpa=True)


CSDP = _backend("csdp", "csdp", "coinor-csdp libopenblas0-pthread", _csdp_arguments, r"^(?:Success|Partial|Failure).*")
SDPA = _backend("sdpa", "sdpa", "sdpa", _sdpa_arguments, r"^phase\.value.*")
DSDP = _backend("dsdp", "dsdp5", "dsdp", _dsdp_arguments, r"^DSDP (?:Converged|Terminated|Finished|Primal|Dual).*")
