"""This module runs solving jobs in another process, so that a node stays responsive and alive."""

from __future__ import annotations

import logging
import multiprocessing
import traceback
from collections.abc import Callable
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.parallel import follow_parent, interrupts_held
from pomdp_planners.solvers.base import Cancel

logger = logging.getLogger(__name__)

Send = Callable[[Any], None]
Work = Callable[[Send, Cancel], Any]

GRACE_SECONDS = 2.0  # launch ends a node by force after five


class Worker:
    """A worker is a process that starts with the first job, and again after a crash."""

    def __init__(self) -> None:
        self._link: tuple[BaseProcess, Connection] | None = None

    def run(self, job: Work, progress: Send, cancel: Cancel) -> Any:
        """Block until the picklable `job(progress, cancel)` has run there, or raise."""
        if self._link is None or not self._link[0].is_alive():
            self._start()
        assert self._link is not None
        process, pipe = self._link
        told = False
        try:
            pipe.send(job)
            while process.is_alive():
                if not told and cancel():
                    pipe.send(None)
                    told = True
                if pipe.poll(0.02):
                    kind, content = pipe.recv()
                    if kind == "result":
                        return content
                    if kind == "error":
                        raise PlannerError(*content)
                    if kind == "warning":
                        logger.warning(content)
                    else:
                        progress(content)
        except (EOFError, OSError):
            process.join(GRACE_SECONDS)
        message = f"the solver's process died with exit status {process.exitcode}"
        raise PlannerError(message, ErrorCode.SOLVER_FAILED)

    def kill(self) -> None:
        """Kill the process, from any thread. Its own children follow it."""
        if link := self._link:
            link[0].kill()

    def close(self) -> None:
        """End the process, by force if it does not end by itself."""
        if self._link:
            (process, pipe), self._link = self._link, None
            pipe.close()
            process.join(GRACE_SECONDS)
            process.kill()

    def _start(self) -> None:
        self.close()
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,))
        resource_tracker.ensure_running()  # starting it would lift the hold
        with interrupts_held():
            process.start()
        theirs.close()
        self._link = (process, ours)


class _ToParent(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__(logging.WARNING)
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._pipe.send(("warning", record.getMessage()))


def _serve(pipe: Connection) -> None:
    follow_parent()
    logging.getLogger("pomdp_planners").addHandler(_ToParent(pipe))
    try:
        while True:
            if job := pipe.recv():  # None is a cancellation, which the job saw as a waiting message
                pipe.send(_answer(job, pipe))
    except (EOFError, OSError):
        return


def _answer(job: Work, pipe: Connection) -> tuple[str, Any]:
    try:
        return "result", job(lambda progress: pipe.send(("progress", progress)), pipe.poll)
    except PlannerError as error:
        return "error", (str(error), error.code)
    except Exception as error:
        traceback.print_exc()
        return "error", (f"the solver failed: {error!r}", ErrorCode.SOLVER_FAILED)
