"""How the library uses cores: one thread to a process, and more processes only when asked."""

import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, wraps
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from cohortlife.errors import InputError

Workers = int | Literal["auto"]
"""A number of processes; or "auto", for every core once the work proves long enough to gain."""

MOST_WORKERS = 256
SECONDS_TO_JUDGE = 0.7
SECONDS_WORTH_SHARING = 5.0  # twice what a new process takes to load the library

_Arguments = ParamSpec("_Arguments")
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def check_workers(workers: Workers) -> None:
    is_count = isinstance(workers, int | np.integer) and not isinstance(workers, bool)
    if workers != "auto" and not (is_count and 1 <= workers <= MOST_WORKERS):
        raise InputError(
            "workers", f"workers: give a whole number from 1 to {MOST_WORKERS}, or leave it out."
        )


def share_out(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], workers: Workers
) -> Iterator[_Result]:
    """Yield `work(task)` for each task, in order. With several workers, all must pickle.

    Each process unpickles `work` once, so whatever that sets up serves its later tasks too.
    """
    check_workers(workers)
    processes = min(process_count(workers), len(tasks))
    if processes <= 1:
        yield from map(work, tasks)
        return
    # Before any task runs here, since what `work` sets up may not pickle.
    parcel, done = pickle.dumps((uuid.uuid4(), work), pickle.HIGHEST_PROTOCOL), 0
    if workers == "auto":
        for result in _until_worth_sharing(work, tasks):
            done += 1
            yield result
    if rest := tasks[done:]:
        from joblib import Parallel, delayed

        # Unlike multiprocessing's, loky's processes do not run the caller's script again.
        pool = Parallel(processes, "loky", return_as="generator", batch_size=1, max_nbytes=None)
        yield from pool(delayed(_run)(parcel, task) for task in rest)


def process_count(workers: Workers) -> int:
    if workers != "auto":
        return int(workers)
    from joblib import cpu_count  # which heeds a container's quota

    return cpu_count()


def _until_worth_sharing(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task]
) -> Iterator[_Result]:
    spent = 0.0
    for done, task in enumerate(tasks, 1):
        began = time.perf_counter()
        result = work(task)
        took, left = time.perf_counter() - began, len(tasks) - done
        yield result
        spent += took
        # The first task also sets the work up, so it tells the pace only if it is long.
        is_telling = spent > (SECONDS_TO_JUDGE if done > 1 else SECONDS_WORTH_SHARING)
        if is_telling and left > 1 and took * left > SECONDS_WORTH_SHARING:
            return


def on_one_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Limit BLAS to one thread during each call. On matrices this small, more are slower."""

    @wraps(function)
    def limited(*arguments: _Arguments.args, **settings: _Arguments.kwargs) -> _Result:
        with _blas().limit(limits=1):
            return function(*arguments, **settings)

    return limited


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (scipy brings a second BLAS, found only once it is loaded)

    return ThreadpoolController().select(user_api="blas")


@on_one_thread
def _run(parcel: bytes, task: object) -> Any:
    return _unpacked(parcel)(task)


@lru_cache(maxsize=1)
def _unpacked(parcel: bytes) -> Callable[[Any], Any]:
    return pickle.loads(parcel)[1]
