"""Run many designs on joblib or on a Dask cluster, and store each as it finishes."""

import hashlib
import inspect
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

from lmikit.control.convex.own_methods import fingerprint
from lmikit.control.design import Design, Designs
from lmikit.control.entry_points import synthesize
from lmikit.control.records import request_record
from lmikit.control.request.arguments import request_from
from lmikit.control.request.given import as_start
from lmikit.control.request.request import Request
from lmikit.control.request.result import DesignStatus
from lmikit.errors import FileError, InputError, LmikitError, require_choice
from lmikit.io.designs import VERSION, design_document, design_in
from lmikit.studies.workers import Job, failure, run_jobs
from lmikit.support.documents import read_json, to_json, write_json
from lmikit.support.files import PathLike, make_folder
from lmikit.support.matrices import as_count
from lmikit.support.progress import Progress, reporter
from lmikit.support.signals import terminable

_ARGUMENTS = tuple(inspect.signature(synthesize).parameters)


def _request(name: str, job: Job) -> Request:
    for argument in job:
        require_choice(f"argument of the job {name!r}:", argument, _ARGUMENTS)
    if "plant" not in job:
        raise InputError(f"The job {name!r} has no plant. Each job is a dict of arguments for lk.synthesize.")
    return request_from(job)


def _file(store: Path, request: Request, job: Job) -> Path:
    """Results are filed by what was asked, so a job that changes is run anew and one that is renamed is not."""
    backend = job.get("backend")
    asked = [
        request_record(request),
        job.get("refine", False),
        getattr(backend, "name", backend),
        job.get("time_limit") and str(job["time_limit"]),
        *([] if request.method.is_built_in else fingerprint(request)),
        *([] if job.get("start") is None else [as_start(request, job["start"]).gain]),
    ]
    return store / f"{hashlib.sha256(to_json(asked).encode()).hexdigest()[:32]}.json"


def _is_auto(job: Job) -> bool:
    return bool(job.get("method", "auto") == "auto")


def _place(store: Path, request: Request, job: Job) -> Path:
    """Choose a job's file. "auto" has the hash of the method that it picks, so the later of the two moves aside."""
    file = _file(store, request, job)
    with suppress(FileError):
        if read_json(file).get("auto", _is_auto(job)) != _is_auto(job):
            return file.with_suffix(".other.json")
    return file


def sweep(
    jobs: Mapping[str, Job],
    store: PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = False,
) -> Designs:
    """Run ``synthesize(**job)`` for each named job, and return the designs by name.

    Parameters
    ----------
    jobs
        A dict of arguments for ``synthesize`` under each name.
    store
        A folder in which each design is saved as it finishes. Designs found there are checked and not run again.
    workers
        Processes of joblib; by default one for each core.
    scheduler
        The address of a Dask scheduler, to use its cluster instead.
    progress
        As for ``Problem.solve``.

    Returns
    -------
    Designs
        By name. A job that is wrong or fails gives an undecided design with the error as its message, and is not
        stored.

    Examples
    --------
    >>> import lmikit as lk, numpy as np
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> designs = lk.sweep({name: {"plant": plant, "objective": name} for name in ("h2", "hinf")}, workers=1)
    >>> all(designs.values())
    True
    """
    if not isinstance(jobs, Mapping) or not all(isinstance(job, Mapping) for job in jobs.values()):
        raise InputError('jobs must map names to arguments, as in {"a": {"plant": plant, "network": network}}.')
    workers = None if workers is None else as_count(workers, "workers", least=1)
    folder = None if store is None else make_folder(store)
    designs: dict[str, Design] = {}
    requests: dict[str, Request] = {}
    with reporter(progress, "designs", len(jobs)) as report:

        def finish(name: str, result: Design | str) -> None:
            request = requests.get(name)
            designs[name] = (
                Design(DesignStatus.UNDECIDED, f"The job failed: {result}", request)
                if isinstance(result, str)
                else result
            )
            report(f"{name}: {designs[name].status}")

        for name, job in jobs.items():
            try:
                requests[name] = _request(name, job)
                file = None if folder is None else _place(folder, requests[name], job)
            except Exception as error:  # one job must not end the sweep
                finish(name, str(error) if isinstance(error, LmikitError) else failure(error))
                continue
            if file is not None and (stored := _stored(file)) is not None:
                finish(name, stored)
        if pending := {name: job for name, job in jobs.items() if name not in designs}:
            with terminable(), closing(run_jobs(synthesize, pending, workers, scheduler)) as results:
                for name, result in results:
                    if isinstance(result, Design) and folder is not None:
                        labels = {"name": str(name), "auto": _is_auto(jobs[name])}
                        write_json(_place(folder, requests[name], jobs[name]), design_document(result) | labels)
                    finish(name, result)
    return Designs({name: designs[name] for name in jobs}, "job")


def _stored(file: Path) -> Design | None:
    """The design in the file, unless it is missing, damaged or fails its check. A newer format is an error."""
    try:
        document = read_json(file)
    except FileError:
        return None
    try:
        design = design_in(document, file)
    except FileError:
        if isinstance(document.get("version"), int) and document["version"] > VERSION:
            raise
        return None
    return design if design.status == document["status"] else None
