"""This module queues jobs for a worker process, so that a node stays responsive and alive."""

from __future__ import annotations

import logging
import multiprocessing
import tempfile
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import cycle
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from rclpy.node import Node

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.memory import refusing_without_memory
from pomdp_planners.numerics.parallel import follow_parent, interrupts_held
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.records import write_fields, write_progress
from pomdp_planners.solvers.base import Cancel, Progress

KEPT_FILES = 8
BOUNDS = ("value", "upper_bound")  # NaN until a solver gives them
logger = logging.getLogger(__name__)

Send = Callable[[Any], None]
Work = Callable[[Send, Cancel], Any]

GRACE_SECONDS = 2.0  # launch ends a node by force after five


class JobQueue:
    """This runs jobs in turn, and reports in the node's thread. It keeps a few scratch files."""

    def __init__(self, node: Node) -> None:
        self._node, self._worker, self._queue = node, Worker(), ThreadPoolExecutor(1)
        self._closing = threading.Event()
        self._open: set[Future[Any]] = set()
        self._scratch = tempfile.TemporaryDirectory(prefix="pomdp_planners_")
        self._files = cycle(Path(self._scratch.name, f"policy_{n}.npz") for n in range(KEPT_FILES))

    @property
    def idle(self) -> bool:
        """This says whether no job is running or waiting."""
        return not self._open

    def close(self) -> None:
        """Cancel every job, and end the worker."""
        self._closing.set()
        (force := threading.Timer(GRACE_SECONDS, self._worker.kill)).start()
        self._queue.shutdown(cancel_futures=True)
        force.cancel()
        self._worker.close()
        self._scratch.cleanup()

    def submit(
        self, job: Work, finish: Callable[[Future[Any]], None], progress: Send = lambda _: None
    ) -> Callable[[], None]:
        """Queue a job, and return how to cancel it."""
        canceled, in_node = threading.Event(), self._node.executor.create_task
        future = self._queue.submit(
            self._worker.run,
            job,
            partial(in_node, progress),
            lambda: canceled.is_set() or self._closing.is_set(),
        )
        self._open.add(future)
        future.add_done_callback(self._open.discard)
        future.add_done_callback(partial(in_node, finish))

        def cancel() -> None:
            canceled.set()
            future.cancel()

        return cancel

    def serve(self, goal: OpenGoal, name: str, job: Callable[..., dict[str, Any]]) -> None:
        """Run `job(path, report, cancel)` for a goal. Feedback also goes out once a second."""
        requested, feedback = goal.request.policy_file, goal.action.Feedback()
        path = Path(requested).expanduser().absolute() if requested else next(self._files)
        write_progress(feedback, Progress(0))
        write_fields(goal.result, {name: None for name in BOUNDS if hasattr(goal.result, name)})
        heartbeat = self._node.create_timer(1.0, lambda: goal.feedback(feedback))

        def report(progress: Progress) -> None:
            goal.feedback(write_progress(feedback, progress))

        def finish(future: Future[dict[str, Any]]) -> None:
            self._node.destroy_timer(heartbeat)
            if future.cancelled():
                goal.end(ErrorCode.CANCELED, "canceled before solving began")
                return
            if error := future.exception():
                code = error.code if isinstance(error, PlannerError) else ErrorCode.UNKNOWN
                goal.end(code, str(error))
                return
            write_fields(goal.result, future.result())
            if goal.canceling:
                goal.end(ErrorCode.CANCELED, f"canceled; {path} has the best policy so far")
            else:
                goal.end(ErrorCode.NONE, f"{name} took {goal.result.solve_seconds:.2f} s")

        goal.on_cancel = self.submit(partial(job, path), finish, report)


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
        with refusing_without_memory("solving this goal"):
            return "result", job(lambda progress: pipe.send(("progress", progress)), pipe.poll)
    except PlannerError as error:
        return "error", (str(error), error.code)
    except Exception as error:
        traceback.print_exc()
        return "error", (f"the solver failed: {error!r}", ErrorCode.SOLVER_FAILED)
