"""Independent pieces of work in threads. The kernels and BLAS release the interpreter's lock."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from numbers import Integral
from typing import Any, TypeVar

from joblib import effective_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")


def check_jobs(n_jobs: Any) -> None:
    is_whole = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and not (is_whole and n_jobs != 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, but is {n_jobs!r}.")


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> list[Result]:
    """The results are in order. As in scikit-learn, None is one thread and -1 is all cores."""
    threads = 1 if n_jobs in (None, 1) else min(effective_n_jobs(n_jobs), len(items))
    if threads <= 1:
        return list(map(work, items))
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(copy_context().run, work, item) for item in items]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
