"""This module queues jobs for a worker process, and reports back in their node's thread."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

from rclpy.node import Node

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.records import write_fields, write_progress
from pomdp_planners.ros.solving.worker import GRACE_SECONDS, Send, Work, Worker
from pomdp_planners.solvers.base import Progress

KEPT_FILES = 8
BOUNDS = ("value", "upper_bound")  # NaN until a solver gives them


class JobQueue:
    """This runs jobs in turn, and keeps the last few policy files that no goal named."""

    def __init__(self, node: Node) -> None:
        self._node, self._worker, self._queue = node, Worker(), ThreadPoolExecutor(1)
        self._closing = threading.Event()
        self._scratch = tempfile.TemporaryDirectory(prefix="pomdp_planners_")
        self._files = cycle(Path(self._scratch.name, f"policy_{n}.npz") for n in range(KEPT_FILES))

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
