"""This module lets a Dask cluster stand in for the process pool."""

from __future__ import annotations

import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from pomdp_planners.errors import ErrorCode, InputError, PlannerError

Result = TypeVar("Result")

TIMEOUT = 10  # seconds for the scheduler to answer, and again for it to have a worker

_thread = threading.local()  # a worker's: the preparation that it has run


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
        packed = self._client.submit(bytes, pickle.dumps((prepare, arguments)), pure=False)
        return Cluster(self._client, (uuid.uuid4().hex, packed))

    def submit(self, job: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        # Packed, since Dask would look inside the arguments for tasks of its own.
        return self._executor.submit(_run, *self._preparation, pickle.dumps((job, args, kwargs)))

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
