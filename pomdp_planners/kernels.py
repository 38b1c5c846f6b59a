"""How the solvers' hot loops are compiled, and run on several cores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from types import TracebackType
from typing import Any, TypeVar

import numpy as np
from numba import njit

from pomdp_planners.parallel import core_count

Function = TypeVar("Function", bound=Callable[..., Any])
Job = TypeVar("Job")
Result = TypeVar("Result")

# Casts for kernels, where every whole number is an `int` to the type checker.
int64: Callable[[Any], Any] = np.int64
uint32: Callable[[Any], Any] = np.uint32
uint64: Callable[[Any], Any] = np.uint64


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so can do without the interpreter's lock.

    Numba's reference counts are off: threads that share a model would fight over them.
    """
    maths = {"reassoc", "contract", "nsz"}
    compiler = njit(cache=True, nogil=True, _nrt=False, error_model="numpy", fastmath=maths)
    return compiler(function)


def inlined(function: Function) -> Function:
    """A piece of other kernels. Unlike a kernel, it can return a slice of an array."""
    return njit(inline="always")(function)


class Threads:
    """Runs kernels side by side. Numba's own `prange` would make a later `fork` abort."""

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
        """The jobs' results. The calling thread calls `meanwhile` while it waits for others."""
        if self._pool is None or len(jobs) < 2:
            return [run(job) for job in jobs]
        here = len(jobs) <= self.count  # one thread fewer to wake
        futures = [self._pool.submit(run, job) for job in jobs[here:]]
        results = [run(job) for job in jobs[:here]]
        while wait(futures, timeout=0.02).not_done:
            meanwhile()
        return results + [future.result() for future in futures]

    def __enter__(self) -> Threads:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
