"""This module compiles the solvers' hot loops, and runs them on several cores."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numba.extending import is_jitted

from pomdp_planners.numerics.kernel_cache import KernelCache
from pomdp_planners.numerics.parallel import core_count

Function = TypeVar("Function", bound=Callable[..., Any])
Job = TypeVar("Job")
Result = TypeVar("Result")

# Casts for kernels, where every whole number is an `int` to the type checker.
int64: Callable[[Any], Any] = np.int64
uint32: Callable[[Any], Any] = np.uint32
uint64: Callable[[Any], Any] = np.uint64


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function on its first call, and keep the result on disk if there is a place."""
    dispatcher = njit(**options)(function)
    try:
        if is_jitted(dispatcher):  # NUMBA_DISABLE_JIT leaves the function as it is
            dispatcher._cache = KernelCache(dispatcher)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        _warn_of_no_cache()
    return dispatcher


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "compiled kernels cannot be kept, so every start is slow: "
        "set NUMBA_CACHE_DIR to a folder that can be written"
    )


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so can do without the interpreter's lock.

    Numba's reference counts are off: threads that share a model would fight over them.
    """
    maths = {"reassoc", "contract", "nsz"}
    return compiled(function, nogil=True, _nrt=False, error_model="numpy", fastmath=maths)


def inlined(function: Function) -> Function:
    """Compile a piece of other kernels. Unlike a kernel, it can return a slice of an array."""
    return njit(inline="always")(function)


class Threads:
    """This pool runs kernels side by side. Numba's own `prange` would make a later `fork` abort."""

    def __init__(self, count: int) -> None:
        """A `count` of 0 is one for each core."""
        self.count = count or core_count()
        self._pool = ThreadPoolExecutor(self.count) if self.count > 1 else None

    def map(
        self,
        run: Callable[[Job], Result],
        jobs: Sequence[Job],
        meanwhile: Callable[[], object] = lambda: None,
    ) -> list[Result]:
        """Return the jobs' results. The calling thread calls `meanwhile` while it waits."""
        if self._pool is None or len(jobs) < 2:
            return [run(job) for job in jobs]
        here = 1 if len(jobs) <= self.count else 0  # a job for the caller: one thread fewer to wake
        futures = [self._pool.submit(run, job) for job in jobs[here:]]
        results = [run(job) for job in jobs[:here]]
        while wait(futures, timeout=0.02).not_done:
            meanwhile()
        return results + [future.result() for future in futures]

    def __enter__(self) -> Threads:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
