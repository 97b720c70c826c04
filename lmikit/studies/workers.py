"""Run jobs on joblib or on Dask, so that no job can spoil another."""

from collections.abc import Callable, Generator, Mapping
from typing import Any, TypeAlias, TypeVar

import cloudpickle

from lmikit.errors import InputError
from lmikit.support.extras import import_extra

Job: TypeAlias = Mapping[str, Any]
Value = TypeVar("Value")
Results: TypeAlias = Generator[tuple[str, Value | str], None, None]  # text stands for an error

DIED = "its worker process died, perhaps for lack of memory"


def failure(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _work(function: Callable[..., Value], name: str, job: Job | bytes) -> tuple[str, Value | str]:
    """A job travels as bytes that this process made, so that one which cannot be rebuilt fails here, alone."""
    try:
        return name, function(**(cloudpickle.loads(job) if isinstance(job, bytes) else job))
    except (Exception, SystemExit) as error:
        return name, failure(error)


def _on_joblib(function: Callable[..., Value], jobs: Mapping[str, bytes], workers: int) -> Results[Value]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    left = dict(jobs)

    def run(names: list[str]) -> Results[Value]:
        parallel = Parallel(n_jobs=workers, backend="loky", return_as="generator_unordered", batch_size=1)
        for name, result in parallel(delayed(_work)(function, name, jobs[name]) for name in names):
            del left[name]
            yield name, result

    while left:
        try:
            yield from run(list(left))
        except TerminatedWorkerError:
            # A worker that dies takes the pool with it. Running the next job alone tells whether it was the cause.
            suspect = next(iter(left))
            try:
                yield from run([suspect])
            except TerminatedWorkerError:
                del left[suspect]
                yield suspect, DIED


def _on_dask(function: Callable[..., Value], jobs: Mapping[str, bytes], address: str) -> Results[Value]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one, or leave out `scheduler`."
        ) from error

    def run(names: list[str], lost: list[str]) -> Results[Value]:
        futures = {client.submit(_work, function, name, jobs[name], pure=False): name for name in names}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception:
                lost.append(futures[future])
            else:
                yield result
            future.release()  # or Dask would compute it again if its worker died

    with client:
        # Dask gives up on every task that was on a worker when it died. Running each of them alone finds the cause.
        suspects, guilty = list[str](), list[str]()
        yield from run(list(jobs), suspects)
        for suspect in suspects:
            yield from run([suspect], guilty)
        yield from ((name, DIED) for name in guilty)


def run_jobs(
    function: Callable[..., Value], jobs: Mapping[str, Job], workers: int | None, scheduler: str | None
) -> Results[Value]:
    """The result of each job, as it finishes. With one worker, the jobs run in this process."""
    if workers == 1 and scheduler is None:
        yield from (_work(function, name, job) for name, job in jobs.items())
        return
    packed = {}
    for name, job in jobs.items():
        try:
            packed[name] = cloudpickle.dumps(dict(job))
        except Exception as error:
            yield name, f"it cannot be sent to a worker ({failure(error)}). Leave that argument out, or use workers=1"
    yield from (
        _on_joblib(function, packed, workers or -1) if scheduler is None else _on_dask(function, packed, scheduler)
    )
