"""Jobs that take turns in one worker process, and report back in their node's thread."""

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
from pomdp_planners.ros.worker import Worker
from pomdp_planners.solvers.base import Cancel, Progress, Report

KEPT_FILES = 8

Job = Callable[[Report, Cancel], Any]


class JobQueue:
    def __init__(self, node: Node) -> None:
        self._node, self._worker, self._queue = node, Worker(), ThreadPoolExecutor(1)
        self._closing = threading.Event()
        self._scratch = tempfile.TemporaryDirectory(prefix="pomdp_planners_")
        self._files = cycle(Path(self._scratch.name, f"policy_{n}.npz") for n in range(KEPT_FILES))

    def close(self) -> None:
        self._closing.set()
        self._queue.shutdown(cancel_futures=True)
        self._worker.close()
        self._scratch.cleanup()

    def policy_file(self, requested: str) -> Path:
        return Path(requested).expanduser().absolute() if requested else next(self._files)

    def submit(
        self, job: Job, finish: Callable[[Future[Any]], None], progress: Report = lambda _: None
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

    def serve(
        self,
        goal: OpenGoal,
        job: Job,
        feedback: Any,
        note: Callable[[Progress], None],
        succeed: Callable[[Any], None],
    ) -> None:
        """Run a goal's job. `note` updates `feedback`, which also goes out once a second."""
        heartbeat = self._node.create_timer(1.0, lambda: goal.feedback(feedback))

        def report(progress: Progress) -> None:
            note(progress)
            goal.feedback(feedback)

        def finish(future: Future[Any]) -> None:
            self._node.destroy_timer(heartbeat)
            if future.cancelled():
                goal.end(ErrorCode.CANCELED, "canceled before solving began")
            elif error := future.exception():
                code = error.code if isinstance(error, PlannerError) else ErrorCode.UNKNOWN
                goal.end(code, str(error))
            else:
                succeed(future.result())

        goal.on_cancel = self.submit(job, finish, report)
