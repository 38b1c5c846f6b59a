"""This module runs independent jobs on a process pool, a Dask cluster or any other `Executor`."""

from __future__ import annotations

import copyreg
import gc
import multiprocessing
import os
import pickle
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from pomdp_planners.errors import ErrorCode, InputError, PlannerError

Result = TypeVar("Result")

_cluster: ContextVar[Cluster | None] = ContextVar("cluster", default=None)
TIMEOUT = 10  # seconds for the scheduler to answer, and again for it to have a worker

_thread = threading.local()  # a worker's: the preparation that it has run


def _pack_generator(rng: np.random.Generator) -> tuple[Any, ...]:
    bits = rng.bit_generator
    return _unpack_generator, (type(bits), bits.seed_seq, bits.state)


def _unpack_generator(kind: Any, seeds: Any, state: Any) -> np.random.Generator:
    bits = kind(seeds)
    bits.state = state
    return np.random.Generator(bits)


# NumPy 1 pickles a generator without its seeds, so that a worker's `spawn` would be random.
if np.__version__.startswith("1."):
    copyreg.pickle(np.random.Generator, _pack_generator)


class InlineExecutor(Executor):
    """This executor runs each job at once, in the caller's thread."""

    def submit(self, job: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        future: Future[Result] = Future()
        try:
            future.set_result(job(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class _Pool(ProcessPoolExecutor):
    def submit(self, job: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        with interrupts_held():  # this is where workers are started
            return super().submit(job, *args, **kwargs)


def core_count() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Hold Ctrl-C back. A process started in here inherits that, and so is safe as it imports."""
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def follow_parent() -> None:
    """Make a child process leave Ctrl-C to its parent, and end when that ends, however it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _start_worker(prepare: Callable[..., None] | None, arguments: tuple[Any, ...]) -> None:
    follow_parent()
    gc.set_threshold(50_000)  # it has yet to load Numba, which makes many objects and no garbage
    if prepare:
        prepare(*arguments)


@contextmanager
def on_cluster(address: str | None) -> Iterator[Cluster | None]:
    """Make every `process_pool` in here the Dask cluster at this address, if one is given."""
    with connect(address) if address else nullcontext() as cluster:
        token = _cluster.set(cluster)
        try:
            yield cluster
        finally:
            _cluster.reset(token)


def current_cluster() -> Cluster | None:
    """Return the cluster of the enclosing `on_cluster`, if there is one."""
    return _cluster.get()


def process_pool(
    workers: int = 0, prepare: Callable[..., None] | None = None, *arguments: Any
) -> Executor:
    """Start `workers` processes (0: one a core). Each first calls `prepare(*arguments)`."""
    if cluster := current_cluster():
        return cluster.prepared(prepare, *arguments)
    workers = workers or core_count()
    if workers == 1:
        if prepare:
            prepare(*arguments)
        return InlineExecutor()
    # Forking would copy the threads' locks of DDS and BLAS in whatever state they are.
    context = multiprocessing.get_context("spawn")
    return _Pool(workers, context, _start_worker, (prepare, arguments))


def workers_of(executor: Executor) -> int:
    """Return how many jobs an executor runs at once. Another package's counts as one a core."""
    if isinstance(executor, Cluster):
        return executor.workers
    return 1 if isinstance(executor, InlineExecutor) else core_count()


def run_jobs(
    executor: Executor,
    job: Callable[..., Result],
    arguments: Iterable[tuple[Any, ...]],
    cancel: Callable[[], bool] | None = None,
) -> Iterator[tuple[int, Result]]:
    """Yield (position in `arguments`, result) as jobs finish, until all have or `cancel()` holds.

    Arguments are drawn only a little ahead of the workers, so large ones do not pile up.
    """
    waiting = enumerate(arguments)
    ahead = 1 if isinstance(executor, InlineExecutor) else 2 * workers_of(executor)
    running: dict[Future[Result], int] = {}
    try:
        while not (cancel and cancel()):
            for position, args in islice(waiting, ahead - len(running)):
                running[_submit(executor, job, args)] = position
            if not running:
                return
            for future in wait(running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    except BrokenProcessPool as error:
        message = (
            "a worker process died: memory ran out, or the script that started it lacks "
            "`if __name__ == '__main__':`"
        )
        raise PlannerError(message, ErrorCode.SOLVER_FAILED) from error
    finally:
        for future in running:
            future.cancel()


def _submit(executor: Executor, job: Callable[..., Any], args: tuple[Any, ...]) -> Future[Any]:
    """Submit a job. For a process pool it is pickled here, not in the pool's own thread.

    There, on Python 3.12.1, a failure to pickle can deadlock the pool's shutdown (gh-125451).
    """
    if isinstance(executor, ProcessPoolExecutor):
        return executor.submit(_run, "", None, _packed((job, args, {})))
    return executor.submit(job, *args)


def _packed(work: object) -> bytes:
    try:
        return pickle.dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"the work cannot be sent to another process ({error}); define its functions and "
            "classes at the top of a module, or use threads"
        ) from error


class Cluster(Executor):
    """This executor runs jobs on Dask, again if a worker is lost. `workers` counts its threads."""

    def __init__(self, client: Any, preparation: tuple[str, Any] = ("", None)) -> None:
        self._client, self._preparation = client, preparation
        self._executor = client.get_executor(pure=False)
        self.workers = max(sum(client.nthreads().values()), 1)

    def prepared(self, prepare: Callable[..., None] | None, *arguments: Any) -> Cluster:
        """Return the same cluster, on which each thread first calls `prepare(*arguments)`."""
        if prepare is None:
            return Cluster(self._client)
        # A task, and not scattered data, so that the scheduler can make it again.
        packed = self._client.submit(bytes, _packed((prepare, arguments)), pure=False)
        return Cluster(self._client, (uuid.uuid4().hex, packed))

    def submit(self, job: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        # Packed, since Dask would look inside the arguments for tasks of its own.
        return self._executor.submit(_run, *self._preparation, _packed((job, args, kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._executor.shutdown(wait=False)


def _run(key: str, preparation: bytes | None, packed: bytes) -> Any:
    if preparation and getattr(_thread, "key", "") != key:
        prepare, arguments = pickle.loads(preparation)
        prepare(*arguments)
        _thread.key = key
    job, args, kwargs = pickle.loads(packed)
    return job(*args, **kwargs)


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    """Connect to the Dask scheduler at this address, whose workers need this package.

    Dask runs any code that it is sent, so use only your own.
    """
    try:
        import distributed
    except ImportError as error:
        raise InputError("a cluster needs Dask: pip install 'dask[distributed]'") from error
    try:
        client = distributed.Client(address, timeout=TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=TIMEOUT)
        except (TimeoutError, distributed.TimeoutError) as error:
            raise InputError(f"the Dask scheduler at {address} has no worker") from error
        try:
            yield Cluster(client)
        except (distributed.KilledWorker, distributed.CancelledError, ModuleNotFoundError) as error:
            message = f"the cluster at {address} failed: {error!r}"
            raise PlannerError(message, ErrorCode.SOLVER_FAILED) from error
